"""The tree of caches, and the ways that requests take through it."""

from collections.abc import Sequence

import numpy as np

ORIGIN = -1
"""Stands for the origin server, as a cache's parent and as the place where a request was served."""


class Tree:
    """Caches by number, each with its parent.

    Attributes:
        parents: Each cache's parent, or `ORIGIN`.
        paths: For each cache, the caches from itself up to the origin.
        leaves: The caches without children, at which requests arrive.
        upwards: All caches, each before its parent.

    """

    def __init__(self, parents: Sequence[int]) -> None:
        for cache, parent in enumerate(parents):
            if not ORIGIN <= parent < len(parents):
                raise ValueError(
                    f"parents gives cache {cache} the parent {parent}, but a parent is a cache from 0 to "
                    f"{len(parents) - 1}, or {ORIGIN} for the origin"
                )
        self.parents = np.array(parents, np.int64)
        self.paths = [_path(parents, cache) for cache in range(len(parents))]
        self.leaves = np.setdiff1d(np.arange(len(parents)), parents)
        self.upwards = sorted(range(len(parents)), key=lambda cache: -len(self.paths[cache]))

    def under(self, cache: int) -> list[int]:
        """Return `cache` and all caches below it."""
        return [other for other, path in enumerate(self.paths) if cache in path]


def _path(parents: Sequence[int], cache: int) -> list[int]:
    path: dict[int, None] = {}
    while cache != ORIGIN:
        if cache in path:
            cycle = [*list(path)[list(path).index(cache) :], cache]
            raise ValueError(
                f"parents has a cycle ({' -> '.join(map(str, cycle)):.60}), so its requests never reach the origin; "
                f"give the top cache the parent {ORIGIN}"
            )
        path[cache], cache = None, parents[cache]
    return list(path)
