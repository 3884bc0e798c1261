"""Counts the hits that an admission rule would get. The oracle's search tries its rules with these."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.families.common.capacity import SLACK
from edgemarl.families.transient.kernels import Router, admit, arrive


@kernel
def count_hits(
    router: Router,
    files: NDArray[Any],
    cdf: NDArray[np.float64],
    rankings: NDArray[np.int64] | None,
    states: NDArray[Any],
    copies: NDArray[Any],
    admitted: NDArray[np.bool_],
    requests: int,
) -> int:
    """Return the hits of new episodes in which the files marked in `admitted` are admitted, and no others."""
    hits = 0
    for episode in range(len(states)):
        state = states[episode]
        for _ in range(requests + 1):
            if state.admissible and admitted[state.file]:
                admit(router, files, state, copies)
            arrive(router, files, cdf, None if rankings is None else rankings[episode], state, copies)
            hits += state.hit
    return hits


@kernel
def worth_admitting(
    router: Router,
    files: NDArray[Any],
    shares: NDArray[np.float64],
    ranking: NDArray[np.int64],
    state: Any,
    levels: tuple[float, float],
) -> bool:
    """Tell whether the requested file's true popularity per size reaches its level: the first if it fits."""
    size = files[state.file]["size"]
    for rank in range(len(ranking)):
        if ranking[rank] == state.file:
            return shares[rank] / size >= levels[int(state.used + size > router.capacity * SLACK)]
    return False


@kernel
def count_hits_above(
    router: Router,
    files: NDArray[Any],
    shares: NDArray[np.float64],
    rankings: NDArray[np.int64],
    states: NDArray[Any],
    copies: NDArray[Any],
    levels: tuple[float, float],
    requests: int,
) -> int:
    """Return the hits of new episodes with drift, in which `worth_admitting` decides."""
    hits, cdf = 0, np.cumsum(shares)
    for episode in range(len(states)):
        state = states[episode]
        for _ in range(requests + 1):
            if state.admissible and worth_admitting(router, files, shares, rankings[episode], state, levels):
                admit(router, files, state, copies)
            arrive(router, files, cdf, rankings[episode], state, copies)
            hits += state.hit
    return hits
