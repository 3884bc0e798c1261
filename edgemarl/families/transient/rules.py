"""Heuristics for the transient tasks."""

import functools
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.policies.heuristic import Listed
from edgemarl.demand.popularity import zipf_shares
from edgemarl.extend import Heuristic, Kind, MakePolicy, Parameter, Task, TaskInfo, TunedRule
from edgemarl.families.transient.scenario import TransientScenario

_LEVELS = 6


class Random(Heuristic):
    """Admits on the toss of a fair coin."""

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return (self.rng.random(len(observation)) < 0.5).astype(np.int64)


class AlwaysAdmit(Heuristic):
    """Admits every file, and so leaves all to the router's eviction rule."""

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return np.ones(len(observation), np.int64)


class Static(Heuristic):
    """Admits the same files whatever it has observed."""

    def __init__(self, admitted: NDArray[np.bool_], task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self._admitted = admitted.astype(np.int64)

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return self._admitted[observation[:, self.layout["requested"]].argmax(axis=1)]


class Threshold(TunedRule):
    """Admits a file whose recent share of the requests is high for its size. The level depends on whether it fits."""

    PARAMETERS: ClassVar[dict[str, Parameter]] = {
        "rate": Parameter(0.01, 0.0001, 0.2),
        "to_fit": Parameter(0, 0, 2),
        "to_evict": Parameter(0.4, 0, 4),
    }

    def __init__(self, values: dict[str, float], task: TaskInfo, agent: str) -> None:
        super().__init__(values, task, agent)
        self._files = task.constants["files"]

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        return (np.zeros((episodes, self._files)),)

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        (counts,), requested = memory, observation[:, self.layout["requested"]]
        counts *= 1 - self.values["rate"]
        counts += requested
        share = (counts * requested).sum(axis=1) / counts.sum(axis=1)
        size = (observation[:, self.layout["size"]] * requested).sum(axis=1)
        fits = size <= observation[:, self.layout["free"]][:, 0]
        return (share >= size * np.where(fits, self.values["to_fit"], self.values["to_evict"])).astype(np.int64)


class NetGain(TunedRule):
    """Admits a file if its share of the requests, less a rent for its room, beats that of the copies it would evict.

    A file's worth grows ever more slowly with its share, and is weighted by its importance and its lifetime.
    """

    PARAMETERS: ClassVar[dict[str, Parameter]] = {
        "rate": Parameter(0.02, 0.0001, 0.2),
        "prior": Parameter(0.15, 0, 2),
        "rent": Parameter(0.4, 0, 2),
        "rent_if_free": Parameter(0.25, 0, 2),
        "victims": Parameter(0.5, 0, 3),
        "ageing": Parameter(1, 0, 3),
        "victims_rent": Parameter(0.4, 0, 2),
        "saturation": Parameter(0, 0, 30),
        "waste": Parameter(0, 0, 0.2),
        "importance": Parameter(0, -4, 4),
        "lifetime": Parameter(0, -2, 2),
    }

    def __init__(self, values: dict[str, float], task: TaskInfo, agent: str) -> None:
        super().__init__(values, task, agent)
        self.files, importance, lifetime = (task.constants[key] for key in ("files", "importance", "lifetime"))
        self._weights = np.exp(values["importance"] * (importance - importance.mean()) / (np.ptp(importance) or 1))
        self._weights *= (lifetime / lifetime.mean()) ** values["lifetime"]

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        return (np.zeros((episodes, self.files)),)

    def shares(self, requested: NDArray[np.float32], counts: NDArray[Any]) -> NDArray[Any]:
        """Take in a request, and return the estimate of each file's share of the requests."""
        counts *= 1 - self.values["rate"]
        counts += requested
        return (counts + self.values["prior"]) / (counts.sum(axis=1, keepdims=True) + self.values["prior"] * self.files)

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        parts = ("free", "requested", "cached", "freshness", "utility", "size")
        free, requested, cached, freshness, utility, sizes = (observation[:, self.layout[part]] for part in parts)
        values, shares = self.values, self.shares(requested, *memory)
        rows, file = np.arange(len(observation)), requested.argmax(axis=1)
        lacking = sizes[rows, file] - free[:, 0] - 1e-6  # Sizes are observed in single precision.
        order = rows[:, None], utility.argsort(axis=1, kind="stable")
        rooms = (sizes * cached)[order]
        evicted = rooms.cumsum(axis=1) - rooms < lacking[:, None]
        weights = self._weights / (1 + values["saturation"] * shares)
        worth = cached * freshness ** values["ageing"] * weights * (shares - values["victims_rent"] * sizes)
        rent = np.where(lacking > 0, values["rent"], values["rent_if_free"])
        gain = weights[rows, file] * (shares[rows, file] - rent * sizes[rows, file])
        left_over = np.where(lacking > 0, (evicted * rooms).sum(axis=1) - lacking, 0)
        loss = values["victims"] * (evicted * worth[order]).sum(axis=1) + values["waste"] * left_over
        return (gain > loss).astype(np.int64)


class RankPlanner(NetGain):
    """`NetGain` on the card's Zipf shares. With drift, a Bayes filter follows each file's share among a few levels.

    The filter's levels and rates are tuned, which scores more than a filter on the true ranks.
    """

    KIND: ClassVar[Kind] = "planner"
    _OF_THE_FILTER: ClassVar[dict[str, Parameter]] = {
        "top": Parameter(1.3, 0.1, 3),
        "ratio": Parameter(0.43, 0.05, 0.95),
        "commoner": Parameter(4, 0.5, 10),
        "jumps": Parameter(2.2, 0.01, 10),
        "popular_jumps": Parameter(1.9, 0.01, 10),
    }

    def __init__(self, values: dict[str, float], task: TaskInfo, agent: str, zipf: float, drift: float) -> None:
        super().__init__(values, task, agent)
        self._by_rank, self._drift = zipf_shares(self.files, zipf), drift
        if drift:
            self._levels = min(values["top"] * self._by_rank[0], 0.99) * values["ratio"] ** np.arange(_LEVELS)
            self._usual = values["commoner"] ** np.arange(_LEVELS, dtype=float)
            self._usual /= self._usual.sum()
            # A swap takes one file uniformly, and the other by popularity.
            self._jumps = np.minimum(drift * (values["jumps"] / self.files + values["popular_jumps"] * self._levels), 1)

    @classmethod
    def parameters(cls, task: Task) -> dict[str, Parameter]:
        assert isinstance(task.scenario, TransientScenario)
        shared = {key: parameter for key, parameter in NetGain.PARAMETERS.items() if key not in ("rate", "prior")}
        return shared | (cls._OF_THE_FILTER if task.scenario.drift else {})

    @classmethod
    def with_values(cls, values: dict[str, float], task: Task) -> MakePolicy:
        assert isinstance(task.scenario, TransientScenario)
        return functools.partial(cls, values, zipf=task.scenario.zipf, drift=task.scenario.drift)

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        return (np.zeros((episodes, self.files, _LEVELS)),)

    def shares(self, requested: NDArray[np.float32], counts: NDArray[Any]) -> NDArray[Any]:
        if not self._drift:
            return np.broadcast_to(self._by_rank, requested.shape)
        belief = counts
        belief[~belief[:, 0].any(axis=1)] = self._usual
        belief += self._jumps * (self._usual - belief)
        belief *= np.where(requested[..., None] > 0, self._levels, 1 - self._levels)
        belief /= belief.sum(axis=2, keepdims=True)
        return (belief * self._levels).sum(axis=2)


def _prepare_static(task: Task) -> MakePolicy:
    assert isinstance(task.scenario, TransientScenario)
    return functools.partial(Static, task.scenario.best_admissions)


RULES = {
    "random": Random,
    "always_admit": AlwaysAdmit,
    # Every family has an `lru`. Admitting everything is the part of it that an agent controls here.
    "lru": AlwaysAdmit,
    "static": Listed(_prepare_static, "planner"),
    "threshold": Threshold,
    "net_gain": NetGain,
    "rank_planner": RankPlanner,
}
