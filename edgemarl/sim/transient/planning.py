"""Finds the set of files that the oracle admits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.sim.popularity import zipf_cdf, zipf_shares
from edgemarl.sim.streams import episode_keys
from edgemarl.sim.transient import kernels

_REQUESTS_A_TRIAL = 64_000
_MOST_EPISODES = 256
_MOST_PREFIXES = 64


def best_prefix(router: kernels.Router, files: NDArray[Any], zipf: float, requests: int) -> NDArray[np.bool_]:
    """Order the files by popularity per size, and mark the prefix whose admission hits most on training seeds.

    Every prefix is tried in a small catalogue, and in a large one lengths that grow geometrically.
    """
    library = len(files)
    order = np.argsort(-zipf_shares(library, zipf) / files["size"], kind="stable")
    place = np.argsort(order)
    lengths = np.arange(1, library + 1)
    if library > _MOST_PREFIXES:
        lengths = np.unique(np.geomspace(1, library, _MOST_PREFIXES).round().astype(np.int64))
    requests = min(requests, _REQUESTS_A_TRIAL)
    keys = episode_keys("train", range(min(_REQUESTS_A_TRIAL // requests, _MOST_EPISODES)))
    cdf, copies = zipf_cdf(library, zipf), np.zeros(library, kernels.COPY)

    def hits(length: int) -> int:
        return kernels.count_hits(router, files, cdf, kernels.new_episodes(keys), copies, place < length, requests)

    # Longest first, so that a file is refused only where that gains something.
    return place < max(lengths[::-1], key=hits)
