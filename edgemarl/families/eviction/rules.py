"""The rules that act through the candidates, as an agent does."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import Heuristic, Parameter, Task, TunedRule
from edgemarl.families.eviction.kernels import CHOICES, GAPS, LEAST_RECENT

Floats = NDArray[np.float32]
Memory = tuple[NDArray[Any], ...]


def _needs_tiers(task: Task) -> str | None:
    return None if max(task.scenario.settings()["parents"]) >= 0 else "caches in tiers"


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


class DecayedLFU(TunedRule):
    """Drops the candidate with the lowest `log(decayed count) - recency * log(1 + age) - log(size)`.

    The gaps date a candidate's last four requests. The earlier ones are taken to be one more mean gap in the past.
    """

    PARAMETERS: ClassVar = {
        "half_life": Parameter(3, 0.05, 100),
        "recency": Parameter(0.2, 0, 2),
        "earlier": Parameter(1, 0, 4),
        "admission": Parameter(0, -4, 4),
    }

    def choose(self, observation: Floats, memory: Memory) -> NDArray[Any]:
        actions = np.zeros(len(observation), np.int64)
        passed = observation[:, self.layout["above"].start] > 0
        actions[passed] = self._worths(observation[passed]).argmin(axis=1)
        return actions

    def _worths(self, observation: Floats) -> Floats:
        age, gaps, count, size, held = (
            observation[:, self.layout[part]] for part in ("age", "gaps", "count", "size", "held")
        )
        values, gaps = self.values, gaps.reshape(len(observation), CHOICES, GAPS)
        rate = np.log(2, dtype=np.float32) / (values["half_life"] * np.maximum(held, 1))
        decayed, weight = np.ones_like(age), np.ones_like(age)
        for gap in range(GAPS):
            weight *= (gaps[:, :, gap] > 0) * np.exp(-rate * gaps[:, :, gap])
            decayed += weight
        decayed += values["earlier"] * weight * np.maximum(count - GAPS - 1, 0)
        worths = np.log(decayed / np.maximum(size, 1e-30)) - rate * age - values["recency"] * np.log1p(age)
        worths[:, 0] += values["admission"]
        worths[size == 0] = np.inf
        worths[size[:, 1] == 0, 1] = -np.inf  # An empty place.
        return worths


RULES = {
    "random": Random,
    "lru": LeastRecentlyUsed,
    "decayed_lfu": DecayedLFU,
    "lce": LeaveCopyEverywhere,
    "lcd": LeaveCopyDown,
    "prob_cache": ProbCache,
}
