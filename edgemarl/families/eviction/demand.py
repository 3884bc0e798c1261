"""Where an episode's requests come from: a model in which popularity moves, or a stretch of a log."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import Dataset, Trace, derive, kernel, read_log, uniform

Objects = NDArray[np.int32]
Sizes = NDArray[np.int64]
"""The size of each request. It is empty if every object has size 1."""

NO_SIZES: Sizes = np.empty(0, np.int64)
_FOLDER = (
    "https://raw.githubusercontent.com/ben-manes/caffeine/ccef95542a9181182a60f5c6c33d2a0642c73574"
    "/simulator/src/main/resources/com/github/benmanes/caffeine/cache/simulator/parser/cache2k"
)
CACHE2K = {
    name: Dataset(f"The cache2k log {name}", "cache2k", f"{_FOLDER}/{name}.trace.xz", {f"{name}.trace.xz": digest})
    for name, digest in (
        ("web07", "e50bb13aa66d1cc71877c8ea92c577be0d0ab5b2b4f7a16c87046af1097bd46a"),
        ("web12", "a76c78e129a982fe17055d0a291ebf385e7a0aa7964bd091d006bcde862bcdad"),
    )
}
# The streams under an episode's key.
START, REQUESTS, LIFETIMES, CANDIDATES = range(4)


class Requests(NamedTuple):
    """One episode's requests, or with one more axis in front, those of a batch."""

    objects: Objects
    """Numbered from 0 within each episode."""
    leaves: NDArray[Any]
    sizes: Sizes


class Stretch(NamedTuple):
    """The rows of a log that belong to one split."""

    log: Trace
    rows: range

    def requests(self, start: int, length: int, leaves: NDArray[np.int64]) -> Requests:
        """Return `length` requests, from the one at `start` within the stretch."""
        log, rows = self.log, slice(self.rows[start], self.rows[start] + length)
        objects = np.unique(log.objects[rows], return_inverse=True)[1].astype(np.int32)
        sizes = NO_SIZES if log.sizes is None else log.sizes[rows]
        return Requests(objects, leaves[np.asarray(log.servers)[rows]], sizes)


def stretch(log: Trace, first_tenth: int, stop_tenth: int) -> Stretch:
    """Return some tenths of a log."""
    return Stretch(log, range(len(log.objects) * first_tenth // 10, len(log.objects) * stop_tenth // 10))


def read_cache2k(name: str, leaves: int) -> Trace:
    """Return "web07" or "web12". Neither names servers or clients, so its requests go to the leaves in turn."""
    return read_log(CACHE2K[name].path(f"{name}.trace.xz"), {"format": "cache2k"}, servers=leaves)


class Model(NamedTuple):
    """The synthetic demand. docs/tasks/eviction.md describes it."""

    cdf: NDArray[np.float64]
    """Of the ranks. It ends with exactly 1."""
    shortest_life: float
    longest_life: float
    local_share: float


@kernel
def draw(model: Model, key: Any, length: int, leaves: NDArray[np.int64]) -> tuple[Objects, NDArray[np.int64]]:
    """Return the object and the leaf of each request. Ranking 0 is the shared one, and each leaf has one more."""
    objects, homes = np.empty(length, np.int32), np.empty(length, np.int64)
    ranks = len(model.cdf)
    holders, expiries = np.empty(ranks * (1 + len(leaves)), np.int32), np.zeros(ranks * (1 + len(leaves)))
    requests, lifetimes, born = derive(key, REQUESTS), derive(key, LIFETIMES), 0
    for step in range(length):
        leaf = int(uniform(requests, 4 * step) * len(leaves))
        ranking = 1 + leaf if uniform(requests, 4 * step + 1) < model.local_share else 0
        rank = int(np.searchsorted(model.cdf, uniform(requests, 4 * step + 2), side="right"))
        place = ranking * ranks + rank
        # Lifetimes are exponential, so what is left of one may be drawn at the object's first request.
        if expiries[place] <= step:
            mean = model.shortest_life * (model.longest_life / model.shortest_life) ** uniform(lifetimes, place)
            holders[place], expiries[place] = born, step - mean * math.log(1 - uniform(requests, 4 * step + 3))
            born += 1
        objects[step], homes[step] = holders[place], leaves[leaf]
    return objects, homes
