"""Placement rules that weigh an estimate of demand against the neighbours' caches and the price of a fetch."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgemarl.demand.stream import HOURS
from edgemarl.extend import Kind, Parameter, TaskInfo, TunedRule
from edgemarl.families.common.file_rules import FileScorer
from edgemarl.families.common.ties import untied
from edgemarl.families.placement.rules.sharing import shares_of

_SEQUEL_LAGS = (5, 6)

_Floats = NDArray[np.float32]
_Memory = tuple[NDArray[Any], ...]


class DecayedLFU(TunedRule, FileScorer):
    """Holds the files with the highest running mean of requests, less so where a neighbour has them.

    A file scores `mean * (1 - neighbours * its neighbours) * (1 + keeping * cached) - entry * (1 - cached)`.
    """

    PARAMETERS: ClassVar[dict[str, Parameter]] = {
        "rate": Parameter(0.1, 0.001, 1),
        "neighbours": Parameter(1, 0, 2),
        "keeping": Parameter(1, 0, 8),
        "entry": Parameter(0, 0, 6),
    }

    def new_memory(self, episodes: int) -> _Memory:
        return np.zeros((episodes, 1), np.float32), np.zeros((episodes, self.files), np.float32)

    def demand(self, requests: _Floats, memory: _Memory) -> _Floats:
        """Return the estimate of each file's requests."""
        slot, mean = memory[:2]
        slot += 1
        mean += np.maximum(self.values["rate"], 1 / slot) * (requests - mean)
        return mean

    def choose(self, observation: _Floats, memory: _Memory) -> NDArray[Any]:
        requests, cached, neighbours = (
            observation[:, self.layout[part]] for part in ("requests", "cached", "neighbours")
        )
        values = self.values
        scores = (
            self.demand(requests, memory) * (1 - values["neighbours"] * neighbours) * (1 + values["keeping"] * cached)
        )
        scores -= values["entry"] * (1 - cached)
        return untied(scores / (1 + np.abs(scores).max(axis=1, keepdims=True)), cached, self.rng)


class Seasonal(DecayedLFU):
    """`DecayedLFU` on a forecast that takes a slot for an hour, and expects a burst to recur on the next file.

    The forecast adds the running mean, the last slot's requests, the mean of the coming two hours on earlier days,
    and the previous file's requests five and six slots before the coming one.
    """

    KIND: ClassVar[Kind] = "planner"
    PARAMETERS: ClassVar[dict[str, Parameter]] = DecayedLFU.PARAMETERS | {
        "latest": Parameter(0.5, 0, 10),
        "daily": Parameter(0.5, 0, 10),
        "sequel": Parameter(0.25, 0, 10),
    }

    def new_memory(self, episodes: int) -> _Memory:
        by_hour, recent = (np.zeros((episodes, depth, self.files), np.float32) for depth in (HOURS, max(_SEQUEL_LAGS)))
        return *super().new_memory(episodes), by_hour, recent

    def demand(self, requests: _Floats, memory: _Memory) -> _Floats:
        mean, (slot, _, by_hour, recent) = super().demand(requests, memory), memory
        rows, now = np.arange(len(requests)), slot[:, 0].astype(np.intp) - 1
        by_hour[rows, now % HOURS] += (requests - by_hour[rows, now % HOURS]) / (1 + (slot - 1) // HOURS)
        recent[rows, now % recent.shape[1]] = requests
        daily = sum(by_hour[rows, (now + ahead) % HOURS] for ahead in (1, 2))
        sequel = np.roll(sum(recent[rows, (now + 1 - lag) % recent.shape[1]] for lag in _SEQUEL_LAGS), 1, axis=1)
        return mean + self.values["latest"] * requests + self.values["daily"] * daily + self.values["sequel"] * sequel


class Sharing(Seasonal):
    """`Seasonal`, but a server favours its own share of the files, so that neighbours do not all fetch the same one."""

    PARAMETERS: ClassVar[dict[str, Parameter]] = Seasonal.PARAMETERS | {
        "favour": Parameter(1, 0, 16),
        "copies": Parameter(1.5, 0.5, 4),
    }

    def __init__(self, values: dict[str, float], task: TaskInfo, agent: str) -> None:
        super().__init__(values, task, agent)
        owned = shares_of(task.constants, values["copies"]).owned[task.agent_index(agent)]
        self._weights = (1 + values["favour"] * owned) / (1 + values["favour"] / 2)

    def demand(self, requests: _Floats, memory: _Memory) -> _Floats:
        return super().demand(requests, memory) * self._weights
