"""Heuristics for the selection tasks. Each but `Offload` has a compiled twin in `compiled_rules.py`."""

import functools
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.policies.protocol import Compiled, CompiledRollout
from edgemarl.extend import Heuristic, MakePolicy, Parameter, Task, TaskInfo, TunedRule
from edgemarl.families.selection import compiled_rules as rules
from edgemarl.families.selection.kernels import NO_VICTIM
from edgemarl.families.selection.simulator import SelectionSimulator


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


class Threshold(TunedRule):
    """`SingleCopy`, but it also keeps here a file that another server holds, once its count is high enough."""

    PARAMETERS: ClassVar[dict[str, Parameter]] = {"first": Parameter(2, 0, 20), "further": Parameter(5, 0, 60)}

    @classmethod
    def with_values(cls, values: dict[str, float], task: Task) -> MakePolicy:
        least_counts = (float(values["first"]), float(values["further"]))
        return _with_twin(functools.partial(cls, values), rules.THRESHOLD, least_counts=least_counts)

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        count, victim_count = _counts(observation, self.layout)
        held = observation[:, self.layout["holds"]].any(axis=1)
        often = count >= np.where(held, self.values["further"], self.values["first"])
        return np.where(often | (~held & (victim_count == NO_VICTIM)), rules.KEEP_HERE, rules.KEEP_NOTHING)


class Offload(TunedRule):
    """Keeps a much requested file here. It sends any other to a near server, unless one of those holds it already."""

    PARAMETERS: ClassVar[dict[str, Parameter]] = {
        "for_room": Parameter(0, 0, 4),
        "first": Parameter(2, 0, 20),
        "further": Parameter(5, 0, 60),
        "here": Parameter(10, 0, 100),
        "reach_ms": Parameter(15, 0, 60),
    }

    def __init__(self, values: dict[str, float], task: TaskInfo, agent: str) -> None:
        super().__init__(values, task, agent)
        server, constants = task.agent_index(agent), task.constants
        nearest = constants["nearest"][server]
        self._in_reach = constants["link_ms"][server, nearest] <= min(values["reach_ms"], constants["max_link_ms"])
        self._capacity = constants["capacity_mb"][nearest] * self._in_reach
        self._chances = np.cumsum(self._capacity) / max(self._capacity.sum(), 1e-12)

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        values, count = self.values, _counts(observation, self.layout)[0]
        holds, free = observation[:, self.layout["holds"]] > 0, observation[:, self.layout["free"]]
        room = free * self._capacity
        has_room = room.any(axis=1)
        # Without room, caches are drawn in proportion to their sizes, so that a copy lasts equally long in each.
        drawn = np.searchsorted(self._chances[:-1], self.rng.random(len(observation)), side="right")
        needed = np.where(holds.any(axis=1), values["further"], np.where(has_room, values["for_room"], values["first"]))
        sends = (count >= needed) & ~(holds & self._in_reach).any(axis=1)
        elsewhere = np.where(sends, 1 + np.where(has_room, room.argmax(axis=1), drawn), rules.KEEP_NOTHING)
        return np.where(count >= values["here"], rules.KEEP_HERE, elsewhere)


def _counts(observation: NDArray[np.float32], layout: dict[str, slice]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the counts of the requested file and of this server's victim, over the longest window."""
    return observation[:, layout["counts"]][:, -1], observation[:, layout["victim_count"]][:, 0]


def _with_twin(make_policy: MakePolicy, kind: int, **needs: Any) -> Compiled:
    twin = rules.Rule(kind, **needs)
    return Compiled(make_policy, lambda task, simulator: functools.partial(simulator.follow, twin))


def _random_rollout(task: TaskInfo, simulator: SelectionSimulator) -> CompiledRollout:
    policies = [Random(task, agent) for agent in task.agents]

    def roll_out(steps: int) -> None:
        script = np.stack([policy.draw(steps, simulator.n_envs) for policy in policies])
        simulator.follow(rules.Rule(rules.SCRIPT, script), steps)

    return roll_out


RULES = {
    "no_cache": _with_twin(NoCache, rules.NO_CACHE),
    "random": Compiled(Random, _random_rollout),
    "lru": _with_twin(LRU, rules.LRU),
    "lfu": _with_twin(LFU, rules.LFU),
    "single_copy": _with_twin(SingleCopy, rules.SINGLE_COPY),
    "threshold": Threshold,
    "offload": Offload,
}
