import numpy as np
import pytest

import edgemarl
from edgemarl.families.placement.rules.forecasting import DecayedLFU, Seasonal
from edgemarl.families.placement.rules.sharing import shares_of

TASK = edgemarl.make_env("coop_cache_small-v0").task


def observation(requests, cached=()):
    return np.concatenate([np.bincount(requests, minlength=10), np.bincount(cached, minlength=10), np.zeros(10)])


def ranking(name, history):
    policy, state = edgemarl.load_policy(name, TASK.id)(TASK, "server_0"), None
    for requests in history:
        scores, state = policy.predict(observation(requests), state)
    assert TASK.action_space("server_0").contains(scores.astype(np.float32))
    return [file for file in np.argsort(-scores, kind="stable") if scores[file] > 0]


def test_lru_ranks_by_last_request_and_lfu_by_count_then_recency():
    history = [[1, 1, 1, 2], [2, 3], [3, 4], [5]]
    assert ranking("lru", history) in ([5, 3, 4, 2, 1], [5, 4, 3, 2, 1])
    assert ranking("lfu", history) == [1, 3, 2, 5, 4]


def test_memory_is_cleared_only_where_an_episode_starts():
    policy = edgemarl.load_policy("lfu", TASK.id)(TASK, "server_0")
    _, state = policy.predict(np.array([observation([7])] * 2))
    scores, _ = policy.predict(np.array([observation([2])] * 2), state, np.array([True, False]))
    assert (scores[:, 7] > 0).tolist() == [False, True]


def test_thompson_learns_from_the_hits_and_misses_of_held_files():
    policy, state = edgemarl.load_policy("thompson", TASK.id)(TASK, "server_0"), None
    for _ in range(100):
        scores, state = policy.predict(np.array([observation([4, 6], cached=[4, 5])] * 200), state)
    assert scores[:, 4].mean() > 0.98
    assert scores[:, 5].mean() < 0.02
    assert 0.4 < scores[:, 6].mean() < 0.6


def test_fifo_evicts_the_oldest_admission_even_if_it_was_just_requested():
    policy, state, held, seen = edgemarl.load_policy("fifo", TASK.id)(TASK, "server_0"), None, [], []
    for requests in [[1], [2], [1, 1, 3], [2], [5, 5, 6, 7, 7, 7]]:
        scores, state = policy.predict(observation(requests, held), state)
        held = [file for file in np.argsort(-scores, kind="stable")[:2] if scores[file] > 0]
        seen.append(held)
    assert seen == [[1], [2, 1], [3, 2], [3, 2], [7, 5]]


def test_decayed_lfu_scores_follow_its_formula():
    policy = DecayedLFU({"rate": 0.4, "neighbours": 0.5, "keeping": 2, "entry": 0.3}, TASK, "server_0")
    rng, state, mean = np.random.default_rng(0), None, np.zeros(10)
    for slot in range(1, 7):
        requests, cached, neighbours = rng.poisson(1, 10), rng.integers(2, size=10), rng.random(10)
        scores, state = policy.predict(np.concatenate([requests, cached, neighbours]), state)
        mean += max(0.4, 1 / slot) * (requests - mean)
        expected = mean * (1 - 0.5 * neighbours) * (1 + 2 * cached) - 0.3 * (1 - cached)
        np.testing.assert_allclose(scores * (1 + np.abs(expected).max()), expected, atol=1e-5)


@pytest.mark.parametrize(("term", "file", "slots"), [("daily", 4, [23, 24]), ("sequel", 5, [5, 6])])
def test_seasonal_expects_a_request_again_the_next_day_and_on_the_next_file(term, file, slots):
    values = dict.fromkeys(Seasonal.PARAMETERS, 0) | {"rate": 1, term: 1}
    policy, state, expected = Seasonal(values, TASK, "server_0"), None, []
    for slot in range(30):
        scores, state = policy.predict(observation([4] * (slot == 0)), state)
        expected += [slot + 1] * int(slot > 0 and scores[file] > 0)
    assert expected == slots


def test_most_files_have_an_owner_in_reach_of_each_server_and_larger_caches_own_more():
    constants = edgemarl.make_env("trend_cache_geant-v0").task.constants
    owned = shares_of(constants, 1.5).owned
    assert (np.isfinite(constants["price"]) @ owned > 0).mean() > 0.9
    assert owned[constants["capacity"] == 8].mean() > 2 * owned[constants["capacity"] == 3].mean()
