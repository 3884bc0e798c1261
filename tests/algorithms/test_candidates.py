"""Entropy weights, and the decision process that `ewm_dqn` and `q_learning` share."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from stable_baselines3.common.vec_env import VecNormalize

import edgemarl
from edgemarl.algorithms import EWMDQN, QLearning
from edgemarl.algorithms.common.selection.candidates import Candidates, entropy_weights
from edgemarl.errors import InputError

LAYOUT = {
    "request": slice(0, 1),
    "counts": slice(1, 4),
    "holds": slice(4, 7),
    "latency": slice(7, 10),
    "victim_count": slice(10, 13),
}
CONSTANTS = {
    "transmission_price": 0.1,
    "write_price": 1.0,
    "miss_ms": np.array([80.0, 90.0, 100.0]),
    "max_link_ms": math.inf,
    "transmission_weight": 0.75,
}


def small_env(**overrides):
    return edgemarl.make_vec_env("server_select-v0", 2, **{"servers": 4, "files": 60, "steps": 30} | overrides)


def request(holds=(0, 0, 0)):
    """A file that was asked for twice. This server has room, and the others' victims were asked for 0 and 2 times."""
    return np.float32([[1, 1, 1, 2, *holds, 5, 15, 25, -1, 0, 2]])


def weights(storage, transmission, allowed=None):
    return entropy_weights(np.array([storage, transmission]), np.array(allowed or [True] * len(storage))).tolist()


def test_entropy_weights_match_a_worked_example():
    # Eq. 14 gives (0, 1/2, 1) and (0, 0, 1), and Eq. 15 (0, 1/3, 2/3) and (0, 0, 1). So the entropies are
    # (ln 3 / 3 + 2 ln 1.5 / 3) / ln 3 = 0.57938 and 0, and the weights 0.42062 / 1.42062 and 1 / 1.42062.
    assert weights([2, 4, 6], [10, 10, 40]) == pytest.approx([0.29608, 0.70392], abs=1e-5)


@given(arrays(np.int64, (2, 5), elements=st.integers(0, 50)).filter(lambda costs: np.ptp(costs, axis=1).all()))
def test_entropy_weights_follow_the_equations_published(costs):
    entropies = []
    for values in costs.tolist():
        normalised = [(value - min(values)) / (max(values) - min(values)) for value in values]
        ratios = [value / sum(normalised) for value in normalised]
        entropies.append(-sum(ratio * math.log(ratio) for ratio in ratios if ratio) / math.log(len(values)))
    assert weights(*costs) == pytest.approx([(1 - entropy) / (2 - sum(entropies)) for entropy in entropies])


def test_indicator_that_does_not_vary_has_no_weight():
    assert weights([3, 3, 3], [1, 2, 4]) == [0, 1]
    assert weights([1, 2, 4], [0, 0, 0]) == [1, 0]
    assert weights([3, 3, 3], [7, 7, 7]) == weights([1, 2], [3, 4], [True, False]) == [0.5, 0.5]


def test_masked_candidate_does_not_move_the_weights():
    assert weights([2, 0, 4, 6], [10, 99, 10, 40], [True, False, True, True]) == weights([2, 4, 6], [10, 10, 40])


def test_indicators_match_a_worked_example():
    candidates = Candidates(LAYOUT, CONSTANTS)
    assert candidates.unit == 10
    storage, transmission = candidates.indicators(request())[0] * candidates.unit
    assert storage == pytest.approx([0, 1, 1 + 9, 1 + 3 * 9])
    assert transmission == pytest.approx([2 * 9, 2 * 0.5, 1 + 2 * 1.5, 2 + 2 * 2.5])
    # A copy beyond the nearest holder would serve nothing here.
    transmission = candidates.indicators(request(holds=(0, 1, 0)))[0, 1] * candidates.unit
    assert transmission[[0, 1, 3]] == pytest.approx([2 * 1.5, 2 * 0.5, 2 + 2 * 1.5])


def test_storage_has_no_weight_among_servers_unless_victims_count():
    assert Candidates(LAYOUT, CONSTANTS, may_decline=False).assess(request()).weights[0, 0] > 0.4
    assert Candidates(LAYOUT, CONSTANTS, victim_cost=False, may_decline=False).assess(request()).weights[0, 0] == 0


def test_without_entropy_weighting_the_tasks_weights_hold():
    costs = Candidates(LAYOUT, CONSTANTS, entropy_weighting=False).assess(request()).costs
    assert costs[0, :2] * 10 == pytest.approx([0.75 * 18, 0.25 * 1 + 0.75 * 1])


def test_papers_actions_store_every_miss_but_need_not_copy_a_hit():
    allowed = Candidates(LAYOUT, CONSTANTS, may_decline=False).allowed
    assert allowed(request()).tolist() == [[False, True, True, True]]
    assert allowed(request(holds=(0, 1, 0))).tolist() == [[True, True, False, True]]
    assert allowed(0 * request()).tolist() == [[True, False, False, False]]


@pytest.mark.parametrize("algorithm", [EWMDQN, QLearning])
@pytest.mark.parametrize("overrides", [{}, {"max_link_ms": 18}, {"servers": 1}])
def test_exploring_and_acting_keep_to_the_tasks_masks(algorithm, overrides):
    env = small_env(**overrides)
    model, observations, tried = algorithm("MlpPolicy", env, seed=0), env.reset(), set()
    model.exploration_rate = 1
    for step in range(40):
        assert np.array_equal(model.candidates.allowed(observations), env.action_masks())
        actions = model.predict(observations, deterministic=step % 2 == 0)[0]
        assert env.action_masks()[np.arange(env.num_envs), actions].all()
        tried.update(actions)
        observations = env.step(actions)[0]
    assert {0, 1} <= tried
    assert model.predict(observations[0])[0].shape == ()


def stored(model, steps=25):
    buffer = model.learn(steps * model.n_envs).replay_buffer
    observations = buffer.observations[:steps].reshape(steps * model.n_envs, -1)
    return observations, buffer.actions[:steps].ravel(), buffer.rewards[:steps].ravel()


def test_reward_is_minus_the_chosen_candidates_weighted_cost():
    model = EWMDQN("MlpPolicy", small_env(), learning_starts=1000, seed=0)
    observations, actions, rewards = stored(model)
    found = model.candidates.assess(observations).weights
    chosen = model.candidates.indicators(observations)[np.arange(len(actions)), :, actions]
    assert rewards == pytest.approx(-(found * chosen).sum(axis=1))
    assert np.ptp(found[:, 0]) > 0.2


def test_paid_costs_under_fixed_weights_are_the_tasks_own():
    env = small_env()
    model = EWMDQN("MlpPolicy", env, costs="paid", entropy_weighting=False, learning_starts=1000, seed=0)
    rewards, metrics = stored(model)[2], env.simulator.metrics()
    assert -rewards.sum() * 3.5 * model.candidates.unit == pytest.approx(metrics["cost"] @ metrics["requests"], 1e-5)


@pytest.mark.parametrize("algorithm", [EWMDQN, QLearning])
@pytest.mark.parametrize(
    ("make_env", "arguments", "message"),
    [
        (small_env, {"costs": "payed"}, "costs is 'payed', but it should be 'estimated' or"),
        (small_env, {"may_decline": "maybe"}, "may_decline is 'maybe'"),
        (small_env, {"gamma": 1}, "gamma is 1"),
        (lambda: VecNormalize(small_env()), {}, "remove VecNormalize"),
        (lambda: edgemarl.make_vec_env("transient_cache-v0"), {}, "needs a selection task"),
    ],
)
def test_impossible_settings_are_refused(algorithm, make_env, arguments, message):
    with pytest.raises(InputError, match=message):
        algorithm("MlpPolicy", make_env(), **arguments)
