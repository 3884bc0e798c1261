"""The base of the heuristics, and the table of each family's."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Literal, get_args

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import NDArray

from edgemarl.core.policies.inside import InSimulator
from edgemarl.core.policies.protocol import MakePolicy, TaskInfo, oracle
from edgemarl.core.tasks import Task

Prepare = Callable[[Task], MakePolicy]
"""Readies a heuristic for a task. It may study the training split."""
Kind = Literal["rule", "planner", "rl", "supervised"]
"""What a method knows. docs/leaderboard.md defines the four."""
KINDS: tuple[Kind, ...] = get_args(Kind)
CONSTANT = "constant"
"""The rule that takes one action, whatever it observes."""


class Heuristic(ABC):
    """A rule with SB3's `predict`. The class is its own `make_policy`.

    A subclass defines `choose`. `self.layout` tells where each part of an observation lies, and `self.rng` is for its
    random choices. Its memory travels in `predict`'s state, as arrays with one row an episode, and is zeroed where an
    episode starts.
    """

    KIND: ClassVar[Kind] = "rule"

    @classmethod
    def listed(cls, name: str) -> "Listed":
        """Return its entry in a family's table."""
        return Listed(lambda task: cls, cls.KIND, cls.unmet_need)

    @classmethod
    def unmet_need(cls, task: Task) -> str | None:
        """Return what the rule needs and `task` lacks, if anything."""
        return None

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


class RandomActions(Heuristic):
    """Draws every action anew, uniformly from the action space."""

    def __init__(self, task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self._space = task.action_space(agent)

    def predict(self, observation: Any, *arguments: Any, **keywords: Any) -> tuple[Any, Any]:
        rows = observation["mask"] if isinstance(observation, dict) else observation
        return super().predict(rows, *arguments, **keywords)

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        space = self._space
        if isinstance(space, Discrete):
            return self.rng.integers(space.n, size=len(observation))
        return self.rng.uniform(space.low, space.high, (len(observation), *space.shape))


class Listed:
    """A heuristic in a family's table. Calling it with a task gives its `make_policy`.

    Attributes:
        unmet_need: Returns what the heuristic needs and a task lacks, if anything.
        is_oracle: Whether it reads the simulator's hidden state, and so is no entry.

    """

    def __init__(
        self,
        prepare: Prepare,
        kind: Kind = "rule",
        unmet_need: Callable[[Task], str | None] = Heuristic.unmet_need,
        is_oracle: bool = False,
    ) -> None:
        self._prepare, self.kind, self.unmet_need, self.is_oracle = prepare, kind, unmet_need, is_oracle

    def __call__(self, task: Task) -> MakePolicy:
        return self._prepare(task)


def family_heuristics(task: Task) -> dict[str, Listed]:
    """Return the heuristics of a task's family by name, whether they suit that task or not."""
    defaults = {"random": RandomActions, CONSTANT: pkgutil.resolve_name("edgemarl.core.views.constant:Constant")}
    rules = task.family.rules | defaults | task.family.rules
    found = {name: _listed(name, rule) for name, rule in rules.items()}
    return found | ({"oracle": Listed(lambda task: oracle, "planner", is_oracle=True)} if task.family.oracle else {})


def _listed(name: str, rule: Any) -> Listed:
    if isinstance(rule, type) and issubclass(rule, Heuristic):
        return rule.listed(name)
    if isinstance(rule, InSimulator) and rule.hindsight:
        return Listed(lambda task: rule, "planner", is_oracle=True)
    return rule if isinstance(rule, Listed) else Listed(lambda task: rule)


def heuristics(task: Task) -> dict[str, Listed]:
    """Return the heuristics that suit `task`, and its oracle, by name."""
    return {name: listed for name, listed in family_heuristics(task).items() if not listed.unmet_need(task)}


def fair_heuristics(task: Task) -> dict[str, Listed]:
    """Return those `heuristics` that read no hidden state."""
    return {name: listed for name, listed in heuristics(task).items() if not listed.is_oracle}
