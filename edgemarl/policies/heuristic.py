"""The base of the heuristics, and the table of each family's."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from edgemarl.policies.protocol import MakePolicy, TaskInfo, oracle
from edgemarl.registry import Task
from edgemarl.sim.families import load_family

Prepare = Callable[[Task], MakePolicy]
"""Readies a heuristic for a task. It may study the training split."""
Kind = Literal["rule", "planner", "rl", "supervised"]
"""What a method knows. docs/leaderboard.md defines the four."""
KINDS: tuple[Kind, ...] = get_args(Kind)
CONSTANT = "constant"
"""The heuristic that takes one action in the compact view, whatever it observes."""


class Heuristic(ABC):
    """A rule with SB3's `predict`. The class is its own `make_policy`.

    Its memory travels in `predict`'s state, as arrays with one row an episode, and is zeroed where an episode starts.
    """

    def __init__(self, task: TaskInfo, agent: str) -> None:
        self.layout = task.observation_layout(agent)
        self.rng = task.rng(agent)

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        """Return the memory at the start of an episode: arrays of zeros."""
        return ()

    @abstractmethod
    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        """Return one action for each row of `observation`, and update `memory` in place."""

    def predict(
        self,
        observation: NDArray[np.float32],
        state: Any = None,
        episode_start: NDArray[np.bool_] | None = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Act on one observation or on a batch, as SB3 models do."""
        batch = np.atleast_2d(observation)
        memory = self.new_memory(len(batch)) if state is None else state
        if episode_start is not None and np.any(episode_start):
            for array in memory:
                array[np.atleast_1d(episode_start).astype(bool)] = 0
        actions = self.choose(batch, memory)
        return (actions if np.ndim(observation) == 2 else actions[0]), memory


class Listed:
    """A heuristic in a family's table. Calling it with a task gives its `make_policy`."""

    def __init__(self, prepare: Prepare, kind: Kind = "rule") -> None:
        self._prepare, self.kind = prepare, kind

    def __call__(self, task: Task) -> MakePolicy:
        return self._prepare(task)

    def unmet_need(self, task: Task) -> str | None:
        """Return what the heuristic needs and `task` lacks, if anything."""
        return None


def ready(make_policy: MakePolicy, kind: Kind = "rule") -> Listed:
    """Return the table entry of a heuristic that needs no preparation."""
    return Listed(lambda task: make_policy, kind)


def family_heuristics(task: Task) -> dict[str, Listed]:
    """Return the heuristics of a task's family by name, whether they suit that task or not."""
    own = pkgutil.resolve_name(load_family(task.family.name).heuristics)
    return own | pkgutil.resolve_name("edgemarl.views.constant:HEURISTICS") | {"oracle": ready(oracle, "planner")}


def heuristics(task: Task) -> dict[str, Listed]:
    """Return the heuristics that suit `task`, and its oracle, by name."""
    return {name: listed for name, listed in family_heuristics(task).items() if not listed.unmet_need(task)}
