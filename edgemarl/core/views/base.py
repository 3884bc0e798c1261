"""What a view is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import NDArray

from edgemarl.core.agents import AgentType, Part
from edgemarl.core.family import FAMILIES
from edgemarl.core.policies.protocol import TaskInfo
from edgemarl.errors import InputError, one_of

HIGHEST = 10.0
"""Where a view cuts off the logarithm of a count, so that its bounds are the same on every task."""

Floats = NDArray[np.float32]
Masks = NDArray[Any] | None


class View(ABC):
    """Shortens the observations of some agents of one type, and turns their short actions into the task's.

    An object serves one batch of episodes from their start. Each row of its arrays is one agent in one episode, in
    episode-major order, and no row depends on another. Each step calls `observe` and then `act`.
    """

    PARTS: ClassVar[Mapping[str, Part]]
    ACTIONS: ClassVar[Box | Discrete]

    def __init__(self, task: TaskInfo, agents: Sequence[str], episodes: int) -> None:
        self.rows = episodes * len(agents)
        self.layout = task.observation_layout(agents[0])
        self.indices = np.tile([task.agent_index(agent) for agent in agents], episodes)
        self.episode_steps = task.episode_steps
        self.size = sum(part.size for part in self.PARTS.values())
        self.steps_seen = 0

    @classmethod
    def agent_type(cls, name: str, count: int) -> AgentType:
        """Return a type of agent as it is in this view."""
        return AgentType(name, count, cls.PARTS, cls.ACTIONS)

    def observe(self, observation: Floats, masks: Masks) -> tuple[Floats, Masks]:
        """Take in the task's next observations and action masks, and return the view's."""
        self.steps_seen += 1
        return self._observe(observation, masks)

    @property
    def time(self) -> float:
        """The share of the episode that has passed."""
        return (self.steps_seen - 1) / self.episode_steps

    @abstractmethod
    def _observe(self, observation: Floats, masks: Masks) -> tuple[Floats, Masks]: ...

    @abstractmethod
    def act(self, actions: NDArray[Any]) -> NDArray[Any]:
        """Return the task's actions for the view's."""


def view_classes(family: str, view: str) -> Mapping[str, type[View]]:
    """Return the classes of the view called `view`, by agent type."""
    if not (known := FAMILIES[family].views):
        raise InputError(f'the family {family} has no views, so leave out the view "{view}"')
    return known[one_of("view", view, list(known))]


def in_view(task: TaskInfo, view: str | None) -> TaskInfo:
    """Return what a policy knows of `task` in a view: the same constants, with the view's spaces and layouts."""
    if view is None:
        return task
    classes = view_classes(task._variant, view)
    return task._with_types(lambda kind: classes[kind.name].agent_type(kind.name, kind.count))
