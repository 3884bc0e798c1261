"""Heuristics for the vehicular tasks. Each controls both RSUs and vehicles, and every vehicle bids the same."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.policies import placement
from edgemarl.policies.heuristic import Heuristic, Prepare, ready
from edgemarl.policies.protocol import TaskInfo


class NoCache(Heuristic):
    """Holds nothing."""

    def __init__(self, task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self._shape = task.action_space(agent).shape or ()

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return np.zeros((len(observation), *self._shape))


class _RandomOnce(placement.Random):
    """Keeps its first draw for the episode, since an RSU pays for every change."""

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        return (np.zeros((episodes, self.files)),)

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        (scores,) = memory
        starting = scores[:, 0] == 0
        scores[starting] = super().choose(observation[starting], memory)
        return scores.copy()


class _OnBoard(Heuristic):
    """Runs a rule for scoring files in a vehicle, on the requests that the vehicle makes."""

    def __init__(self, rule: type[Heuristic], task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self._rule = rule(task, agent)
        self._rule.layout = {"requests": slice(None)}
        self._just_asked = task.constants["request_slots"] - 1

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        return self._rule.new_memory(episodes)

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        # The last request stays in view until the next, and must count once.
        requests = observation[:, self.layout["request"]] * (observation[:, self.layout["due_in"]] == self._just_asked)
        return np.concatenate([self._rule.choose(requests, memory), np.zeros((len(observation), 1))], axis=1)


def _by_type(rsu: type[Heuristic], vehicle: type[Heuristic], task: TaskInfo, agent: str) -> Heuristic:
    return rsu(task, agent) if task.agent_type(agent) == "rsu" else _OnBoard(vehicle, task, agent)


HEURISTICS: dict[str, Prepare] = {
    "no_cache": ready(NoCache),
    "random": ready(functools.partial(_by_type, _RandomOnce, placement.Random)),
    "lru": ready(functools.partial(_by_type, placement.LRU, placement.LRU)),
    "lfu": ready(functools.partial(_by_type, placement.LFU, placement.LFU)),
}
