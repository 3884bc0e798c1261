"""Finds, on training seeds, which files are best admitted."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import lean_kernel
from edgemarl.core.streams import episode_keys
from edgemarl.demand.popularity import zipf_shares
from edgemarl.families.common.capacity import SLACK
from edgemarl.families.transient.kernels import COPY, Router, admit, arrive, new_episodes, new_rankings

_REQUESTS_A_TRIAL = 64_000
_MOST_EPISODES = 256
_MOST_PREFIXES = 64
_LEVELS = 24


def best_prefix(router: Router, files: NDArray[Any], zipf: float, requests: int) -> NDArray[np.bool_]:
    """Order the files by mean popularity per size, and mark the prefix whose admission hits most.

    Every prefix is tried in a small catalogue, and in a large one lengths that grow geometrically.
    """
    library = len(files)
    shares = zipf_shares(library, 0 if router.drift else zipf)
    # Among equals, the more popular file goes first, then the longer-lived one. No tie is left to the files' numbers.
    order = np.lexsort((-files["importance"], -files["lifetime"], -shares, -shares / files["size"]))
    place = np.argsort(order)
    lengths = np.arange(1, library + 1)
    if library > _MOST_PREFIXES:
        lengths = np.unique(np.geomspace(1, library, _MOST_PREFIXES).round().astype(np.int64))
    hits = _trial(router, files, zipf, requests)
    # Longest first, so that a file is refused only where that gains something.
    return place < max(lengths[::-1], key=lambda length: hits(place < length, None))


def best_levels(router: Router, files: NDArray[Any], zipf: float, requests: int) -> tuple[float, float]:
    """Return the levels of `worth_admitting` that hit most, found by improving one at a time."""
    shares = zipf_shares(len(files), zipf)
    low, high = np.log([shares[-1] / files["size"].max(), shares[0] / files["size"].min()])
    candidates = [0.0, *np.exp(np.linspace(low, high, _LEVELS)[1:]).tolist()]
    hits = functools.cache(functools.partial(_trial(router, files, zipf, requests), np.ones(len(files), bool)))
    levels = max(((level, level) for level in candidates), key=hits)
    for _ in range(2):
        levels = max(((levels[0], level) for level in candidates), key=hits)
        levels = max(((level, levels[1]) for level in candidates), key=hits)
    return levels


def _trial(router: Router, files: NDArray[Any], zipf: float, requests: int) -> Callable[..., int]:
    """Return `count_hits` on the training episodes that every candidate meets."""
    requests = min(requests, _REQUESTS_A_TRIAL)
    keys = episode_keys("train", range(min(_REQUESTS_A_TRIAL // requests, _MOST_EPISODES)))
    shares, rankings = zipf_shares(len(files), zipf), new_rankings(router, keys, len(files))

    def hits(admitted: NDArray[np.bool_], levels: tuple[float, float] | None) -> int:
        state = (copy.copy(rankings), new_episodes(keys), np.zeros(len(files), COPY))
        return count_hits(router, files, shares, np.cumsum(shares), *state, levels, admitted, requests)

    return hits


@lean_kernel
def count_hits(
    router: Router,
    files: NDArray[Any],
    shares: NDArray[np.float64],
    cdf: NDArray[np.float64],
    rankings: Any,
    states: NDArray[Any],
    copies: NDArray[Any],
    levels: tuple[float, float] | None,
    admitted: NDArray[np.bool_],
    requests: int,
) -> int:
    """Return the hits of new episodes that admit only the files marked in `admitted`.

    With `levels`, which need the `rankings` of drift, a file must also be `worth_admitting`.
    """
    hits = 0
    for episode in range(len(states)):
        state = states[episode]
        for _ in range(requests + 1):
            wanted = state.admissible != 0 and admitted[state.file]
            if levels is not None:
                wanted = wanted and worth_admitting(router, files, shares, rankings[episode], state, levels)
            if wanted:
                admit(router, files, state, copies)
            arrive(router, files, cdf, None if rankings is None else rankings[episode], state, copies)
            hits += state.hit
    return hits


@lean_kernel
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
