"""Demand models that several families share: Zipf popularity, and the Markov chain of a user's requests."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel, lean_kernel

IDLE = 0


def zipf_shares(files: int, exponent: float) -> NDArray[np.float64]:
    """Return each file's share of the requests, most popular first."""
    weights = np.arange(1, files + 1, dtype=np.float64) ** -exponent
    return weights / np.cumsum(weights)[-1]


def zipf_cdf(files: int, exponent: float) -> NDArray[np.float64]:
    """Return the running sum of `zipf_shares`, for `pick`."""
    return np.cumsum(zipf_shares(files, exponent))


@lean_kernel
def pick(cdf: NDArray[np.float64], draw: float) -> int:
    """Return the first index whose running share is above `draw`, or the last index if rounding leaves none."""
    index: Any = 0
    span, bits = len(cdf), np.float64(draw).view(np.uint64)
    while span > 1:
        half = span >> 1
        # Positive floats have the order of their bits, and the sign of the difference shifts `half` away. A comparison
        # would be compiled to a branch, which is often mispredicted.
        difference = np.int64(bits - np.float64(cdf[np.uint64(index + half - 1)]).view(np.uint64))
        index += half >> (difference >> 58 & 32)
        span -= half
    return index


@lean_kernel
def next_request(state: int, p_idle: float, cdf: NDArray[np.float64], successors: int, draw: float) -> int:
    """Step one user's chain (Zhao, Eq. 6.22; Zhang et al., Eq. 3) with one uniform `draw`.

    A state is `IDLE` or a file's popularity rank, from 1. With probability `p_idle` (P0) the user asks for nothing.
    Otherwise an idle user picks a file by popularity, and a busy one picks among the next `successors` (G) ranks.
    The rank after the last is `IDLE`.
    """
    if draw < p_idle:
        return IDLE
    draw = (draw - p_idle) / (1.0 - p_idle)
    if state == IDLE:
        return 1 + pick(cdf, draw)
    following = state + 1 + min(int(draw * successors), successors - 1)
    return following if following <= len(cdf) else following % (len(cdf) + 1)


@kernel
def expected_requests(
    states: NDArray[Any], p_idle: float, shares: NDArray[np.float64], successors: int
) -> NDArray[np.float64]:
    """Return how many of the users in `states` are expected to ask for each rank next, from rank 1."""
    files = len(shares)
    expected = np.zeros(files + 1)
    idle = 0
    for state in states:
        if state == IDLE:
            idle += 1
            continue
        for following in range(state + 1, state + successors + 1):
            expected[following if following <= files else following % (files + 1)] += 1.0 / successors
    return (1.0 - p_idle) * (expected[1:] + idle * shares)
