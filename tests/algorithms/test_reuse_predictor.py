"""What `reuse_predictor` learns from."""

import numpy as np
import pytest

import edgemarl
from edgemarl.algorithms import ReusePredictor
from edgemarl.algorithms.reuse_predictor.labels import waits
from edgemarl.errors import InputError
from edgemarl.families.eviction.demand import NO_SIZES, Requests
from edgemarl.families.eviction.tree import Tree

pytestmark = pytest.mark.long

SMALL = {"capacity": [8, 8, 8, 8, 30], "files": 200, "requests": 600}


def test_wait_counts_only_the_requests_that_reach_the_cache():
    objects, leaves, served = np.array([[[0, 1, 0, 0, 1, 2]], [[0, 1, 0, 1, 0, 1]], [[-1, -1, 0, 2, 2, -1]]])
    choices, candidates = np.array([[0, 0, 0], [0, 2, 0], [0, 2, 3]]), np.array([[0, 1, 2]] * 3)
    found, left = waits(Tree([2, 2, -1]), Requests(objects, leaves, NO_SIZES), served, choices, candidates)
    assert found.tolist() == [[1, 2, np.inf], [2, 1, 4], [np.inf, 1, 2]]
    assert left.tolist() == [2, 4, 2]


def test_one_round_is_enough_to_beat_lru():
    env = edgemarl.make_vec_env("tier_cache-v0", 8, view="sets", **SMALL)
    model = ReusePredictor("SetPolicy", env, gradient_steps=150, seed=0, policy_kwargs={"net_arch": [16, 16]}).learn(1)
    learned, lru = (edgemarl.evaluate(one, "tier_cache-v0", 8, "validation", **SMALL).score for one in (model, "lru"))
    assert learned > lru + 0.15


def test_other_views_and_families_are_refused():
    with pytest.raises(InputError, match='needs view="sets"'):
        ReusePredictor("SetPolicy", edgemarl.make_vec_env("tier_cache-v0", 1))
    with pytest.raises(InputError, match="eviction task"):
        ReusePredictor("SetPolicy", edgemarl.make_vec_env("transient_cache-v0", 1, view="sets"))
