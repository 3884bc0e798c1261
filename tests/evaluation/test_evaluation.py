import json

import numpy as np
import pytest

import edgemarl
from edgemarl.errors import InputError
from edgemarl.scoring import references
from edgemarl.scoring.results import Result

SMALL = "coop_cache_small-v0"


class Scripted:
    def __init__(self, act):
        self.act = act

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        step = 0 if state is None else state + 1
        return self.act(observation, step, episode_start), step


def test_references_score_exactly_zero_and_one():
    random, oracle = edgemarl.evaluate("random", SMALL), edgemarl.evaluate("oracle", SMALL)
    assert (random.score, random.interval, random.official, random.centralised) == (0, (0, 0), True, False)
    assert (oracle.score, oracle.interval, oracle.official, oracle.centralised) == (1, (1, 1), True, True)


def test_score_is_not_clipped_and_lies_in_its_interval():
    result = edgemarl.evaluate("lru", SMALL)
    random, oracle = result.anchors.random.mean, result.anchors.oracle.mean
    assert result.score == pytest.approx((result.metrics["cost"].mean - random) / (oracle - random))
    assert result.interval[0] < result.score < result.interval[1] < 0


@pytest.mark.parametrize("change", [{"episodes": 40}, {"split": "validation"}, {"capacity": 4}])
def test_any_change_measures_the_reference_scores(change):
    result = edgemarl.evaluate("random", SMALL, **change)
    assert not result.official
    assert result.score == 0
    assert result.anchors != references.read_references(SMALL).anchors


def test_there_is_no_score_where_the_oracle_is_no_better_than_random():
    result = edgemarl.evaluate("lru", SMALL, episodes=2, capacity=0)
    assert (result.score, result.interval, result.metrics["hit_rate"].mean) == (None, None, 0)


def test_changed_dynamics_are_never_official(tmp_path, monkeypatch):
    stale = references.read_references(SMALL).model_copy(update={"fingerprint": "0" * 16})
    (tmp_path / "stored.json").write_text(stale.to_json())
    monkeypatch.setattr(references, "references_path", lambda task_id: tmp_path / "stored.json")
    with pytest.warns(UserWarning, match="dynamics differ"):
        assert not edgemarl.evaluate("lru", SMALL).official


def test_result_survives_json_with_overrides_given_as_arrays():
    result = edgemarl.evaluate("thompson", SMALL, episodes=2, capacity=np.array([2, 3]))
    assert json.loads(result.to_json())["overrides"] == {"capacity": [2, 3]}
    assert Result.model_validate_json(result.to_json()) == result
    assert edgemarl.evaluate("thompson", SMALL, episodes=2, capacity=[2, 3]) == result


def test_a_policy_gets_only_its_own_rows_and_is_told_when_episodes_start():
    seen = []

    def act(observation, step, episode_start):
        seen.append((observation.shape, observation.base is None, episode_start.tolist()))
        return np.ones((len(observation), 10))

    edgemarl.evaluate(Scripted(act), SMALL, episodes=3, slots=2)
    assert seen == [((3, 30), True, [True] * 3)] * 2 + [((3, 30), True, [False] * 3)] * 2


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda: 1 / 0, "the policy of server_1 failed: ZeroDivisionError"),
        (lambda: np.full((2, 10), np.nan), "the action of server_1 in episode 0 of the batch holds NaN"),
        (lambda: np.ones(10), r"the action of server_1 has shape \(10,\), but it should have shape \(2, 10\)"),
        (lambda: None, "the action of server_1 is not made of numbers"),
    ],
)
def test_a_faulty_policy_is_reported_with_agent_and_step(fault, message):
    def make_policy(task, agent):
        return Scripted(lambda _, step, __: fault() if (agent, step) == ("server_1", 7) else np.ones((2, 10)))

    with pytest.raises(InputError, match=f"at step 7, {message}"):
        edgemarl.evaluate(make_policy, SMALL, episodes=2)
