"""What hindsight tells of a candidate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.families.eviction.demand import Requests
from edgemarl.families.eviction.tree import Tree


def waits(
    tree: Tree, requests: Requests, served: NDArray[Any], choices: NDArray[Any], objects: NDArray[Any]
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Return how many requests reached a cache until each candidate's next one, and until the end of the episode.

    Args:
        tree: The caches.
        requests: Those of episodes that have ended.
        served: Where each of them was served.
        choices: For each choice, its episode, cache and step.
        objects: For each choice, its candidates. The wait for one that was not requested again is infinite.

    """
    found, left, steps = np.empty(objects.shape), np.empty(len(objects), np.int64), served.shape[1]
    for episode, cache in np.unique(choices[:, :2], axis=0):
        under, rows = tree.under(cache), (choices[:, :2] == (episode, cache)).all(axis=1)
        reached = np.isin(requests.leaves[episode], under) & ~np.isin(served[episode], list({*under} - {cache}))
        clock, now, wanted = reached.cumsum(), choices[rows, 2:], objects[rows].astype(np.int64)
        # The requests that reached the cache, sorted by object and then by step.
        known = np.sort(requests.objects[episode, reached] * np.int64(steps) + np.flatnonzero(reached))
        following = np.append(known, np.iinfo(np.int64).max)[np.searchsorted(known, wanted * steps + now, "right")]
        found[rows] = np.where(following // steps == wanted, clock[following % steps] - clock[now], np.inf)
        left[rows] = clock[-1] - clock[now[:, 0]]
    return found, left
