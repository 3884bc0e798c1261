import numpy as np

import edgemarl
from edgemarl.families.common.means import means_before


def test_means_before_wrap_round_the_library():
    one, three, all_files = means_before(np.array([[3, 0, 0, 6, 0]], np.float32), [1, 3, 99])
    assert one.tolist() == [[0, 3, 0, 0, 6]]
    assert three.tolist() == [[2, 3, 1, 1, 2]]
    np.testing.assert_allclose(all_files, 1.8)


def test_a_file_that_a_neighbour_holds_ranks_below_a_less_popular_one_that_nobody_holds():
    task = edgemarl.make_env("fed_cache-v0").task
    policy, state = edgemarl.load_policy("cooperative", task.id)(task, "server_0"), None
    observation = np.zeros(3000, np.float32)
    observation[[100, 500, 2100]] = 2, 1, 0.85
    for _ in range(50):
        scores, state = policy.predict(observation, state)
    assert scores[500] > scores[100] > 0
    assert task.action_space("server_0").contains(scores.astype(np.float32))


def test_cooperation_beats_lru_where_popularity_drifts():
    lru, cooperative = (
        edgemarl.evaluate(name, "fed_cache_drift-v0", 2, "validation", slots=100) for name in ("lru", "cooperative")
    )
    assert cooperative.score > lru.score + 0.1
