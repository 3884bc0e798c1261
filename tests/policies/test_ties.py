"""No rule leaves its ties to the files' numbers."""

from collections import OrderedDict

import numpy as np
import pytest

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.families.common.ties import untied
from edgemarl.families.placement.planning import Load, planned_placement

TASK = "coop_cache_small-v0"
EPISODES = 4000


def scores_after(name, requests, task=TASK, agent="server_0", **overrides):
    info = edgemarl.make_env(task, **overrides).task
    policy = edgemarl.load_policy(name, task, **overrides)(info, agent)
    observation = np.zeros((EPISODES, *info.observation_space(agent).shape), np.float32)
    observation[:, info.observation_layout(agent)["requests"]][:, : len(requests)] = requests
    return policy.predict(observation)[0]


def chance_of_being_first(scores, files):
    return np.bincount(scores.argmax(axis=1), minlength=files)[:files] / len(scores)


@pytest.mark.parametrize("name", ["fifo", "lru", "lfu", "decayed_lfu", "seasonal"])
def test_files_with_the_same_requests_are_preferred_equally_often(name):
    assert chance_of_being_first(scores_after(name, [2] * 10), 10) == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("name", ["lru", "lfu"])
def test_an_rsu_prefers_files_with_the_same_requests_equally_often(name):
    scores = scores_after(name, [1] * 4, "vehicular_cache-v0", "rsu_0")
    assert chance_of_being_first(scores, 4) == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize("name", ["cooperative", "sharing"])
def test_rules_that_use_the_order_on_purpose_leave_no_tie_either(name):
    assert all(len(set(row)) == 10 for row in scores_after(name, [2] * 10)[:50])


def test_vehicular_static_leaves_no_tie_between_files_that_training_never_saw():
    scores = scores_after("static", [], "vehicular_cache-v0", "rsu_0", files=200, vehicles=2, slots=5)[0]
    assert len(set(scores)) == 200


def test_under_drift_transient_static_admits_the_same_files_in_any_order(tmp_path, monkeypatch):
    # The trials choose only how many files are admitted. Here that is three.
    monkeypatch.setattr("edgemarl.families.transient.planning.count_hits", lambda *arguments: arguments[-2].sum() == 3)
    rows = [f"{lifetime},0.5,400" for lifetime in (1, 1.5, 2, 300, 400, 500)]

    def admitted(rows):
        (path := tmp_path / "files.csv").write_text("\n".join(["lifetime,importance,size", *rows]))
        scenario = load_task("transient_drift-v0", {"catalogue": path, "capacity": 1200, "requests": 500}).scenario
        return set(scenario.files["lifetime"][scenario.best_admissions])

    assert admitted(rows) == admitted(rows[::-1]) == {300, 400, 500}


def test_lru_holds_what_a_plain_lru_cache_does_when_a_slots_requests_are_shuffled():
    requests, rng, held = [6, 1, 3, 1, 2], np.random.default_rng(0), np.zeros(10)
    for _ in range(EPISODES):
        cache = OrderedDict()
        for file in rng.permutation(np.repeat(range(5), requests)):
            cache[file] = None
            cache.move_to_end(file)
        held[list(cache)[-2:]] += 1
    best_two = np.argsort(-scores_after("lru", requests), kind="stable")[:, :2]
    assert np.bincount(best_two.ravel(), minlength=10) / EPISODES == pytest.approx(held / EPISODES, abs=0.035)


def test_lru_scores_as_lru_on_bursty_demand():
    assert edgemarl.evaluate("lru", "trend_cache-v0").score == pytest.approx(0.46, abs=0.01)


def test_untying_keeps_order_and_sign_and_prefers_a_cached_file():
    scores = np.tile(np.float32([1, np.nextafter(np.float32(1), 0), 0.5, 0.5, 0, -1]), (200, 1))
    result = untied(scores, np.float32([0, 1, 0, 1, 1, 1]), np.random.default_rng(0))
    assert (np.argsort(-result) == [0, 1, 3, 2, 4, 5]).all()
    assert (np.sign(result) == np.sign(scores)).all()


def test_a_plan_for_equally_popular_files_does_not_favour_low_numbers():
    network = load_task(TASK, {"files": 1000, "capacity": 100, "rent": 0}).scenario.network
    held = planned_placement(network, Load(*np.ones((2, 2, 1000))))
    assert (held.sum(), np.nonzero(held)[1].mean()) == (200, pytest.approx(500, abs=60))
