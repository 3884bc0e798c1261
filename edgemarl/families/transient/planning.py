"""Finds, on training seeds, which files are best admitted."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.streams import episode_keys
from edgemarl.demand.popularity import zipf_cdf, zipf_shares
from edgemarl.families.transient import kernels, trials

_REQUESTS_A_TRIAL = 64_000
_MOST_EPISODES = 256
_MOST_PREFIXES = 64
_LEVELS = 24


def best_prefix(router: kernels.Router, files: NDArray[Any], zipf: float, requests: int) -> NDArray[np.bool_]:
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
    cdf, trial = zipf_cdf(library, zipf), _Trial(router, library, requests)

    def hits(length: int) -> int:
        return trials.count_hits(router, files, cdf, *trial.new_episodes(), place < length, trial.requests)

    # Longest first, so that a file is refused only where that gains something.
    return place < max(lengths[::-1], key=hits)


def best_levels(router: kernels.Router, files: NDArray[Any], zipf: float, requests: int) -> tuple[float, float]:
    """Return the levels of `trials.worth_admitting` that hit most, found by improving one at a time."""
    shares, trial = zipf_shares(len(files), zipf), _Trial(router, len(files), requests)
    low, high = np.log([shares[-1] / files["size"].max(), shares[0] / files["size"].min()])
    candidates = [0.0, *np.exp(np.linspace(low, high, _LEVELS)[1:]).tolist()]

    @functools.cache
    def hits(levels: tuple[float, float]) -> int:
        return trials.count_hits_above(router, files, shares, *trial.new_episodes(), levels, trial.requests)

    levels = max(((level, level) for level in candidates), key=hits)
    for _ in range(2):
        levels = max(((levels[0], level) for level in candidates), key=hits)
        levels = max(((level, levels[1]) for level in candidates), key=hits)
    return levels


class _Trial:
    """The training episodes that every candidate meets."""

    def __init__(self, router: kernels.Router, files: int, requests: int) -> None:
        self.requests = min(requests, _REQUESTS_A_TRIAL)
        self._keys = episode_keys("train", range(min(_REQUESTS_A_TRIAL // self.requests, _MOST_EPISODES)))
        self._rankings, self._copies = kernels.new_rankings(router, self._keys, files), np.zeros(files, kernels.COPY)

    def new_episodes(self) -> tuple[Any, NDArray[Any], NDArray[Any]]:
        return None if self._rankings is None else self._rankings.copy(), kernels.new_episodes(self._keys), self._copies
