import numpy as np

import edgemarl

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
    assert ranking("lru", history) == [5, 3, 4, 2, 1]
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
