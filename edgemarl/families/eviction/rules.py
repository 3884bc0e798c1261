"""The rules that act through the candidates, as an agent does."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import Heuristic, Parameter, Task, TunedRule
from edgemarl.families.eviction.counting import DecayedLFU, Floats, Memory, RequestRate, has_tiers
from edgemarl.families.eviction.kernels import CHOICES, LEAST_RECENT


def _needs_tiers(task: Task) -> str | None:
    return None if has_tiers(task) else "caches in tiers"


class Random(Heuristic):
    """Admits every object, and evicts each object held with the same chance."""

    def choose(self, observation: Floats, memory: Memory) -> NDArray[Any]:
        candidates = np.count_nonzero(observation[:, self.layout["size"]][:, 1:], axis=1)
        held = np.where(candidates, observation[:, self.layout["held"].start], 0)
        rank = (self.rng.random(len(observation)) * held).astype(np.int64)
        # The first drawn candidate is any of those that are not among the least recently used.
        return 1 + np.where(held < CHOICES, rank, np.minimum(rank, LEAST_RECENT))


class LeastRecentlyUsed(Heuristic):
    """Admits every object, and evicts the one that was requested longest ago."""

    def choose(self, observation: Floats, memory: Memory) -> NDArray[Any]:
        return np.ones(len(observation), np.int64)


class LeaveCopyEverywhere(LeastRecentlyUsed):
    """`lru`, under the name that it has in a network of caches."""

    @classmethod
    def unmet_need(cls, task: Task) -> str | None:
        return _needs_tiers(task)


class LeaveCopyDown(LeaveCopyEverywhere):
    """LRU caches, of which only the one just below the place that served a request keeps a copy."""

    def choose(self, observation: Floats, memory: Memory) -> NDArray[Any]:
        return (observation[:, self.layout["above"].start] == 1).astype(np.int64)


class ProbCache(TunedRule):
    """LRU caches that keep a copy by chance (Psaras, Chai and Pavlou, 2012). docs/tasks/eviction.md has the formula."""

    PARAMETERS: ClassVar = {"window": Parameter(10, 0.5, 50)}

    @classmethod
    def unmet_need(cls, task: Task) -> str | None:
        return _needs_tiers(task)

    def choose(self, observation: Floats, memory: Memory) -> NDArray[Any]:
        above, below = (observation[:, self.layout[part].start] for part in ("above", "below"))
        chance = (below + 1) / self.values["window"] * above / np.maximum(above + below, 1)
        return (self.rng.random(len(observation)) < chance).astype(np.int64)


RULES = {
    "random": Random,
    "lru": LeastRecentlyUsed,
    "decayed_lfu": DecayedLFU,
    "request_rate": RequestRate,
    "lce": LeaveCopyEverywhere,
    "lcd": LeaveCopyDown,
    "prob_cache": ProbCache,
}
