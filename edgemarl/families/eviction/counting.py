"""The tuned rules that judge each candidate by its requests, and drop the one that is worth least for its size."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import Parameter, Task, TaskInfo, TunedRule, Values
from edgemarl.families.eviction.kernels import CHOICES, GAPS
from edgemarl.families.eviction.tree import ORIGIN

Floats = NDArray[np.float32]
Memory = tuple[NDArray[Any], ...]

_UPPER = "upper_"


def has_tiers(task: Task) -> bool:
    """Tell whether any cache has another as its parent."""
    return bool(max(task.scenario.settings()["parents"]) != ORIGIN)


def _actions(passed: NDArray[np.bool_], worths: NDArray[Any], sizes: Floats) -> NDArray[np.int64]:
    """Return the action of every row, given the logarithms of the worths in the rows that a request `passed`."""
    worths = np.where(sizes > 0, worths - np.log(np.maximum(sizes, 1e-30)), np.inf)
    actions = np.zeros(len(passed), np.int64)
    actions[passed] = np.where(sizes[:, 1] > 0, worths.argmin(axis=1), 1)  # An empty place is always taken.
    return actions


class DecayedLFU(TunedRule):
    """A worth is `log(decayed count) - recency * log(1 + age)`. The half-life is in multiples of the objects held.

    The gaps date a candidate's last four requests. Each one before them counts as `earlier` times the oldest of those.
    """

    PARAMETERS: ClassVar = {
        "half_life": Parameter(3, 0.05, 100),
        "recency": Parameter(0.2, 0, 2),
        "earlier": Parameter(1, 0, 4),
        "admission": Parameter(0, -4, 4),
    }

    def choose(self, observation: Floats, memory: Memory) -> NDArray[Any]:
        passed, values = observation[:, self.layout["above"].start] > 0, self.values
        seen = {name: observation[passed, place] for name, place in self.layout.items()}
        rate = np.log(2, dtype=np.float32) / (values["half_life"] * np.maximum(seen["held"], 1))
        gaps = seen["gaps"].reshape(-1, CHOICES, GAPS).transpose(2, 0, 1)
        weights = np.cumprod((gaps > 0) * np.exp(-rate * gaps), axis=0)
        decayed = 1 + weights.sum(axis=0) + values["earlier"] * weights[-1] * np.maximum(seen["count"] - GAPS - 1, 0)
        worths = np.log(decayed) - rate * seen["age"] - values["recency"] * np.log1p(seen["age"])
        worths[:, 0] += values["admission"]
        return _actions(passed, worths, seen["size"])


class RequestRate(TunedRule):
    """Also weighs how long the cache has known an object, and where its requests were served.

    The time of an object's last request names it, so the rule's memory is indexed by the cache's own clock. Caches with
    children have their own parameters, whose names begin with "upper_".
    """

    PARAMETERS: ClassVar = {
        "discount": Parameter(0.5, 0, 0.999),
        "fading": Parameter(0.2, 0, 2),
        "recency": Parameter(0, -1, 4),
        "span": Parameter(0.5, -8, 2),
        "prior": Parameter(1, 0.01, 10),
        "admission": Parameter(0, -4, 4),
    }
    _IN_TIERS: ClassVar = {"held_above": Parameter(0, -4, 4), "from_origin": Parameter(0, -4, 4)}

    @classmethod
    def parameters(cls, task: Task) -> dict[str, Parameter]:
        both = cls.PARAMETERS | cls._IN_TIERS
        return both | {_UPPER + key: both[key] for key in both} if has_tiers(task) else cls.PARAMETERS

    def __init__(self, values: Values, task: TaskInfo, agent: str) -> None:
        prefix = _UPPER * (task.agent_index(agent) in task.constants["parents"])
        super().__init__({key: values.get(prefix + key, 0) for key in self.PARAMETERS | self._IN_TIERS}, task, agent)
        self._times = task.episode_steps + 1

    def new_memory(self, episodes: int) -> Memory:
        return np.zeros(episodes, int), *(np.zeros((episodes, self._times), kind) for kind in (np.int32, bool, bool))

    def choose(self, observation: Floats, memory: Memory) -> NDArray[Any]:
        (clock, first, held_above, from_origin), values = memory, self.values
        reached, passed, origin = (
            observation[:, self.layout[name].start] > 0 for name in ("reached", "above", "origin")
        )
        clock += reached
        # Time 0 takes the writes of the rows that the request did not reach.
        rows, now, gap = np.arange(len(clock)), clock * reached, observation[:, self.layout["gaps"].start]
        before = rows, now - gap.astype(int)
        first[rows, now] = np.where(gap > 0, first[before], now)
        held_above[rows, now], from_origin[rows, now] = (gap > 0) & held_above[before] | passed & ~origin, origin
        age, count, size, held = (observation[passed, self.layout[name]] for name in ("age", "count", "size", "held"))
        latest, held = (rows[passed, None], clock[passed, None] - age.astype(int)), np.maximum(held, 1)
        worths = np.log(np.maximum(count, 1) - values["discount"]) - values["fading"] * age / held
        worths -= values["recency"] * np.log1p(age)
        worths -= values["span"] * np.log(clock[passed, None] - first[latest] + values["prior"] * held)
        worths += values["held_above"] * held_above[latest] + values["from_origin"] * from_origin[latest]
        worths[:, 0] += values["admission"] * origin[passed]
        return _actions(passed, worths, size)
