"""Heuristics for the placement tasks."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.policies.chain_planner import ChainPlanner
from edgemarl.policies.cooperative import Cooperative
from edgemarl.policies.cover import Cover, TrendPlanner
from edgemarl.policies.forecasting import DecayedLFU, Seasonal, Sharing
from edgemarl.policies.heuristic import Heuristic, Listed, ready
from edgemarl.policies.protocol import MakePolicy, TaskInfo
from edgemarl.policies.ties import planned_placement
from edgemarl.policies.tuning import tuned
from edgemarl.registry import Task
from edgemarl.sim.placement.planning import training_load
from edgemarl.sim.placement.scenario import PlacementScenario


class _FileScorer(Heuristic):
    def __init__(self, task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self.files: int = task.constants["files"]


class Random(_FileScorer):
    """Fills the cache at random, anew in each slot."""

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return 1 - self.rng.random((len(observation), self.files))


class RandomOnce(Random):
    """Keeps its first draw for the episode, for tasks in which a change of the cache has a price."""

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        return (np.zeros((episodes, self.files)),)

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        (scores,) = memory
        starting = scores[:, 0] == 0
        scores[starting] = super().choose(observation[starting], memory)
        return scores.copy()


class FIFO(_FileScorer):
    """Admits the files that were requested, and evicts those that were admitted first.

    Within a slot, a file with more requests counts as admitted later, and chance orders equal counts.
    """

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        return np.zeros((episodes, 1)), np.zeros((episodes, self.files))

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        (slot, admitted), requests = memory, observation[:, self.layout["requests"]].astype(np.float64)
        slot += 1
        times = slot - 1 / (1 + requests + self.rng.random(requests.shape))
        np.copyto(admitted, (requests > 0) * times, where=observation[:, self.layout["cached"]] == 0)
        return admitted / slot


class LRU(_FileScorer):
    """Holds the files that were requested last. A slot's requests have no order, so it takes them in a random one."""

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        return np.zeros((episodes, 1)), np.zeros((episodes, self.files))

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        (slot, last_requested), requests = memory[:2], observation[:, self.layout["requests"]]
        rows, files = np.nonzero(requests > 0)
        draws = 1 - self.rng.random(requests.shape)[rows, files]
        # The latest of n uniform times in a slot is distributed as the n-th root of one.
        last_requested[rows, files] = slot[rows, 0] + draws ** (1 / requests[rows, files])
        slot += 1
        return last_requested / slot


class LFU(LRU):
    """Holds the files that were requested most in this episode, and among equals those requested last."""

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        return *super().new_memory(episodes), np.zeros((episodes, self.files))

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        requests = memory[2]
        requests += observation[:, self.layout["requests"]]
        scores = requests + super().choose(observation, memory) / 2
        return scores / (1 + scores.max(axis=1, keepdims=True))


class Thompson(_FileScorer):
    """Keeps a Beta posterior of each file's chance of a hit while held, and holds the highest samples (Zhao, 5.5)."""

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        return np.zeros((episodes, self.files)), np.zeros((episodes, self.files))

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        successes, failures = memory
        held, requested = observation[:, self.layout["cached"]] > 0, observation[:, self.layout["requests"]] > 0
        successes += held & requested
        failures += held & ~requested
        return self.rng.beta(1 + successes, 1 + failures)


class Static(Heuristic):
    """Holds the same files whatever it observes."""

    def __init__(self, placement: NDArray[np.uint8], task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self._held = placement[task.agent_index(agent)].astype(np.float32)

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return np.tile(self._held, (len(observation), 1))


def _prepare_random(task: Task) -> MakePolicy:
    assert isinstance(task.scenario, PlacementScenario)
    return RandomOnce if task.scenario.fetch_price else Random


def _prepare_static(task: Task) -> MakePolicy:
    scenario = task.scenario
    assert isinstance(scenario, PlacementScenario)
    network = scenario.network.unchanged_for(scenario.slots)
    return functools.partial(Static, planned_placement(network, training_load(scenario), scenario.file_sizes))


HEURISTICS: dict[str, Listed] = {
    "random": Listed(_prepare_random),
    "fifo": ready(FIFO),
    "lru": ready(LRU),
    "lfu": ready(LFU),
    "thompson": ready(Thompson),
    "static": Listed(_prepare_static, "planner"),
    "cooperative": ready(Cooperative, "planner"),
    **tuned(decayed_lfu=DecayedLFU, seasonal=Seasonal, sharing=Sharing),
    **tuned(cover=Cover, trend_planner=TrendPlanner, chain_planner=ChainPlanner),
}
