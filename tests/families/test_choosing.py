import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgemarl.families.placement.choosing import as_ranks, hold_best

SCORES = st.floats(allow_nan=False, width=32) | st.floats(-1, 1, width=32)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@settings(max_examples=200)
@given(st.lists(SCORES, min_size=1, max_size=40), st.integers(1, 120), st.integers(0, 50), st.integers(0, 99))
def test_the_best_positive_scores_are_held_and_ties_go_to_the_lower_index(dtype, values, files, capacity, seed):
    rng = np.random.default_rng(seed)
    scores = rng.choice(np.array(values, dtype), files)
    scores = np.where(rng.random(files) < 0.2, np.nextafter(scores, 0), scores)
    held = np.full(files, 7, np.uint8)
    hold_best(as_ranks(scores), capacity, held)
    best = [file for file in np.argsort(-scores, kind="stable")[:capacity] if scores[file] > 0]
    assert held.tolist() == [file in best for file in range(files)]
