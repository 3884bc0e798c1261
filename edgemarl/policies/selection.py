"""Heuristics for the selection tasks. Each has a compiled twin in `sim/selection/rules.py`."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.policies.heuristic import Heuristic, Prepare, ready
from edgemarl.policies.protocol import Compiled, CompiledRollout, TaskInfo
from edgemarl.sim.selection import rules
from edgemarl.sim.selection.kernels import NO_VICTIM
from edgemarl.sim.selection.simulator import SelectionSimulator


class NoCache(Heuristic):
    """Never keeps a copy."""

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return np.full(len(observation), rules.KEEP_NOTHING)


class Random(Heuristic):
    """Picks any action, masked or not."""

    def __init__(self, task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self._choices = task.constants["servers"] + 1

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return self.draw(len(observation))

    def draw(self, *shape: int) -> NDArray[np.int64]:
        """Return the next actions. Each takes one double, so they are the same however many are drawn at once."""
        return (self.rng.random(shape) * self._choices).astype(np.int64)


class LRU(Heuristic):
    """Keeps every file here, so that each server is a plain LRU cache."""

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return np.full(len(observation), rules.KEEP_HERE)


class LFU(Heuristic):
    """Keeps a file here if there is room, or it was asked for more often than the file that it would evict."""

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        count, victim_count = _counts(observation, self.layout)
        return np.where(count > victim_count, rules.KEEP_HERE, rules.KEEP_NOTHING)


class SingleCopy(Heuristic):
    """Keeps here a file that nobody holds, if there is room or it was asked for here before."""

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        count, victim_count = _counts(observation, self.layout)
        held = observation[:, self.layout["holds"]].any(axis=1)
        return np.where(~held & ((victim_count == NO_VICTIM) | (count > 1)), rules.KEEP_HERE, rules.KEEP_NOTHING)


def _counts(observation: NDArray[np.float32], layout: dict[str, slice]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the counts of the requested file and of this server's victim, over the longest window."""
    return observation[:, layout["counts"]][:, -1], observation[:, layout["victim_count"]][:, 0]


def _compiled(heuristic: type[Heuristic], kind: int) -> Prepare:
    return ready(Compiled(heuristic, lambda task, simulator: functools.partial(simulator.follow, rules.Rule(kind))))


def _random_rollout(task: TaskInfo, simulator: SelectionSimulator) -> CompiledRollout:
    policies = [Random(task, agent) for agent in task.agents]

    def roll_out(steps: int) -> None:
        script = np.stack([policy.draw(steps, simulator.n_envs) for policy in policies])
        simulator.follow(rules.Rule(rules.SCRIPT, script), steps)

    return roll_out


HEURISTICS: dict[str, Prepare] = {
    "no_cache": _compiled(NoCache, rules.NO_CACHE),
    "random": ready(Compiled(Random, _random_rollout)),
    "lru": _compiled(LRU, rules.LRU),
    "lfu": _compiled(LFU, rules.LFU),
    "single_copy": _compiled(SingleCopy, rules.SINGLE_COPY),
}
