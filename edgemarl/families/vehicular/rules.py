"""Heuristics for the vehicular tasks. Each controls both RSUs and vehicles."""

import functools
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import Heuristic, Kind, MakePolicy, Parameter, Task, TaskInfo, TunedRule
from edgemarl.families.common.file_rules import LFU, LRU, Random, RandomOnce
from edgemarl.families.common.ties import tie_order
from edgemarl.families.vehicular.prefetching import Markov, Prefetch, RoutePlanner

_TRAINING_EPISODES = 8


class NoCache(Heuristic):
    """Holds nothing."""

    def __init__(self, task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self._shape = task.action_space(agent).shape or ()

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return np.zeros((len(observation), *self._shape))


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


class Static(TunedRule):
    """RSUs hold the files that are most popular in training, vehicles keep what their RSU lacks, and bids are equal."""

    KIND: ClassVar[Kind] = "planner"
    PARAMETERS: ClassVar[dict[str, Parameter]] = {"duplicate": Parameter(0.1, 0, 1)}

    @classmethod
    def with_values(cls, values: dict[str, float], task: Task) -> MakePolicy:
        return functools.partial(cls, values, popularity=_training_popularity(task))

    def __init__(self, values: dict[str, float], task: TaskInfo, agent: str, popularity: NDArray[np.float64]) -> None:
        super().__init__(values, task, agent)
        self.popularity, self.is_rsu = popularity, task.agent_type(agent) == "rsu"
        self.grid = np.array(task.constants["grid"])

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        if self.is_rsu:
            return np.broadcast_to(self.rsu_scores(observation), (len(observation), len(self.popularity)))
        at_rsu = observation[:, self.layout["rsu_cached"]]
        return np.hstack([self.popularity * np.where(at_rsu, self.values["duplicate"], 1), self.bids(observation)])

    def rsu_scores(self, observation: NDArray[np.float32]) -> NDArray[Any]:
        """Return an RSU's scores of the files."""
        return self.popularity

    def bids(self, observation: NDArray[np.float32]) -> NDArray[Any]:
        """Return a vehicle's bids, as a column."""
        return np.zeros((len(observation), 1))


class Handover(Static):
    """`Static`, but an RSU fetches the file of a download that is about to enter its region.

    A vehicle bids high only in a download's last slot, so that a handover has time to take the download to an RSU.
    """

    PARAMETERS: ClassVar[dict[str, Parameter]] = Static.PARAMETERS | {
        "slots_ahead": Parameter(1, 0, 3),
        "least_remaining": Parameter(0.1, 0, 1),
        "keeping": Parameter(0, 0, 8),
    }

    def rsu_scores(self, observation: NDArray[np.float32]) -> NDArray[Any]:
        parts = ("remaining", "on_base", "request", "offsets")
        remaining, on_base, request, offsets = (observation[:, self.layout[f"vehicle_{part}"]] for part in parts)
        trail = offsets.reshape(*remaining.shape, -1, 2) * 2 * self.grid  # The region reaches from -1 to 1.
        here, before = trail[:, :, 0], trail[:, :, min(1, trail.shape[2] - 1)]
        inside, coming = (
            np.abs(point).max(axis=2) <= 1 for point in (here, here + self.values["slots_ahead"] * (here - before))
        )
        # A download that the base station has begun in this region stays there.
        movable = remaining * np.where(inside, 1 - on_base, coming & (remaining >= self.values["least_remaining"]))
        wanted = (movable[:, None] @ request.reshape(*remaining.shape, -1))[:, 0]
        usual = self.popularity * (1 + self.values["keeping"] * observation[:, self.layout["cached"]])
        return ((wanted > 0) + (wanted + usual) / (1 + wanted + usual)) / 2

    def bids(self, observation: NDArray[np.float32]) -> NDArray[Any]:
        return np.where(observation[:, self.layout["due_in"]] == 1, 1.0, -1.0)


def _training_popularity(task: Task) -> NDArray[np.float64]:
    """Return each file's requests in the first training episodes, over those of the most requested."""
    simulator = task.simulator(_TRAINING_EPISODES, "train")
    simulator.reset(range(_TRAINING_EPISODES))
    kinds = simulator.agent_types
    nothing = {name: np.zeros((_TRAINING_EPISODES, kind.count, *kind.action_shape)) for name, kind in kinds.items()}
    steps = (simulator.step(nothing) for _ in range(simulator.episode_steps))
    counts = 1 + np.sum(
        [step.observations["rsu"][..., kinds["rsu"].layout["requests"]].sum((0, 1)) for step in steps], 0
    )
    counts = counts + 1e-9 * tie_order(len(counts))
    return counts / counts.max()


def _by_type(rsu: type[Heuristic], vehicle: type[Heuristic], task: TaskInfo, agent: str) -> Heuristic:
    return rsu(task, agent) if task.agent_type(agent) == "rsu" else _OnBoard(vehicle, task, agent)


RULES = {
    "no_cache": NoCache,
    "random": functools.partial(_by_type, RandomOnce, Random),
    "lru": functools.partial(_by_type, LRU, LRU),
    "lfu": functools.partial(_by_type, LFU, LFU),
    "static": Static,
    "handover": Handover,
    "prefetch": Prefetch,
    "markov": Markov,
    "route_planner": RoutePlanner,
}
