"""Breaks ties between files without regard to their numbers.

The simulator gives a tie to the lower number. A rule that left its ties to the simulator would gain where low numbers
happen to be popular, and would make all servers hold the same files.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.streams import named_key, permutation

# Twice this is less than the relative distance between two single-precision numbers.
_NUDGE = 2.0**-26


def untied(scores: NDArray[Any], cached: NDArray[np.float32], rng: np.random.Generator) -> NDArray[np.float64]:
    """Return scores with the same order and signs. Among equals, cached files come first, and then chance decides."""
    return scores * (1 - _NUDGE * (1 - cached + rng.random(scores.shape)))


def tie_order(files: int) -> NDArray[np.intp]:
    """Return a fixed random order of the files, for a rule that plans once for all episodes."""
    return permutation(named_key("ties"), 0, files)
