"""The classic rules, for agents that give a score to each file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import Heuristic, TaskInfo


class FileScorer(Heuristic):
    """A rule whose action has a score for each of `files`."""

    def __init__(self, task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self.files: int = task.constants["files"]


class Random(FileScorer):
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


class FIFO(FileScorer):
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


class LRU(FileScorer):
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
