"""Divides a total capacity among the servers, and allows for rounding in a cache's sum of sizes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

# Ten files of 0.1 must fill a cache of 1, however their sum is rounded.
SLACK = 1 + 1e-12


def divide(total: int, weights: Sequence[int]) -> NDArray[np.int64]:
    """Split `total` into whole parts in proportion to `weights` (Mahenge and Kitindi, Eq. 2).

    The largest remainders get what is left.
    """
    whole = sum(weights)
    parts, remainders = np.array([divmod(total * weight, whole) for weight in weights], dtype=np.int64).T.copy()
    parts[np.argsort(-remainders, kind="stable")[: total - parts.sum()]] += 1
    return parts
