"""Heuristics for the transient tasks."""

import functools
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgemarl.policies.heuristic import Heuristic, Prepare, ready
from edgemarl.policies.protocol import MakePolicy, TaskInfo
from edgemarl.policies.tuning import Parameter, TunedRule, tuned
from edgemarl.registry import Task
from edgemarl.sim.transient.scenario import TransientScenario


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


def _prepare_static(task: Task) -> MakePolicy:
    assert isinstance(task.scenario, TransientScenario)
    return functools.partial(Static, task.scenario.best_admissions)


HEURISTICS: dict[str, Prepare] = {
    "random": ready(Random),
    "always_admit": ready(AlwaysAdmit),
    # Every family has an `lru`. Admitting everything is the part of it that an agent controls here.
    "lru": ready(AlwaysAdmit),
    "static": _prepare_static,
    **tuned(threshold=Threshold),
}
