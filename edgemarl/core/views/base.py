"""What a view is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import NDArray

from edgemarl.core.agents import AgentType, Part
from edgemarl.core.family import FAMILIES
from edgemarl.core.policies.protocol import TaskInfo
from edgemarl.errors import InputError, one_of

HIGHEST = 10.0
"""Where a view cuts off the logarithm of a count, so that its bounds are the same on every task."""

VIEW_OF_SPACE = "edgemarl_view"

Floats = NDArray[np.float32]
Masks = NDArray[Any] | None


class View(ABC):
    """Changes what some agents of one type observe, and turns their actions in the view into the task's.

    An object serves one batch of episodes from their start. Each row of its arrays is one agent in one episode, in
    episode-major order, and no row depends on another. Each step calls `observe` and then `act`.
    """

    PARTS: ClassVar[Mapping[str, Part]]
    ACTIONS: ClassVar[Box | Discrete]
    ids: Floats | None = None

    def __init__(self, task: TaskInfo, agents: Sequence[str], episodes: int) -> None:
        self.rows = episodes * len(agents)
        self.layout = task.observation_layout(agents[0])
        self.indices = np.tile([task.agent_index(agent) for agent in agents], episodes)
        self.episode_steps = task.episode_steps
        self.steps_seen = 0

    @classmethod
    def agent_type(cls, kind: AgentType, constants: Mapping[str, Any]) -> AgentType:
        """Return one of a task's types of agent as it is in this view."""
        return AgentType(kind.name, kind.count, cls.PARTS, cls.ACTIONS)

    @classmethod
    def options(cls, words: Sequence[str]) -> dict[str, Any]:
        """Return the further arguments of the class and of `agent_type` that the words after a view's name give."""
        if words:
            raise InputError('its only option is "id"')
        return {}

    @cached_property
    def size(self) -> int:
        """The length of an observation in the view."""
        return sum(part.size for part in self.PARTS.values())

    def observe(self, observation: Floats, masks: Masks) -> tuple[Any, Masks]:
        """Take in the task's next observations and action masks, and return the view's."""
        self.steps_seen += 1
        seen, masks = self._observe(observation, masks)
        if self.ids is not None and isinstance(seen, dict):
            seen["context"] = np.hstack([seen["context"], self.ids])
        elif self.ids is not None:
            seen = np.hstack([seen, self.ids])
        return seen, masks

    @property
    def time(self) -> float:
        """The share of the episode that has passed."""
        return (self.steps_seen - 1) / self.episode_steps

    @abstractmethod
    def _observe(self, observation: Floats, masks: Masks) -> tuple[Any, Masks]: ...

    @abstractmethod
    def act(self, actions: NDArray[Any]) -> NDArray[Any]:
        """Return the task's actions for the view's."""


class ChosenView(NamedTuple):
    """A view's class for one type of agent, with its full name and the options in that."""

    name: str
    cls: type[View]
    options: dict[str, Any]

    @property
    def with_id(self) -> bool:
        """Whether an observation ends with the agent's number, as a one-hot vector."""
        return "id" in self.name.split(":")[1:]

    def agent_type(self, kind: AgentType, constants: Mapping[str, Any]) -> AgentType:
        """Return one of a task's types of agent as it is in this view."""
        seen = self.cls.agent_type(kind, constants, **self.options)
        seen = seen.with_part("id", Part(kind.count)) if self.with_id else seen
        # SB3 saves the space with a model, which so tells in which view it was trained.
        setattr(seen.observation_space, VIEW_OF_SPACE, self.name)
        return seen

    def __call__(self, task: TaskInfo, agents: Sequence[str], episodes: int) -> View:
        view = self.cls(task, agents, episodes, **self.options)
        if self.with_id:
            view.ids = (view.indices[:, None] == np.arange(task._type(agents[0]).count)).astype(np.float32)
        return view


def view_classes(family: str, view: str) -> Mapping[str, ChosenView]:
    """Return a view by agent type. `view` is its name, which its options may follow, as in "sets:48"."""
    if not (known := FAMILIES[family].views):
        raise InputError(f'the family {family} has no views, so leave out the view "{view}"')
    name, *words = str(view).split(":")
    classes, own = known[one_of("view", name, list(known))], [word for word in words if word != "id"]
    try:
        return {kind: ChosenView(view, cls, cls.options(own)) for kind, cls in classes.items()}
    except InputError as error:
        raise InputError(f'the view is "{view}", but {error}') from None


def without_options(view: str | None) -> str:
    """Return "sets" for "sets:48"."""
    return (view or "").partition(":")[0]


def in_view(task: TaskInfo, view: str | None) -> TaskInfo:
    """Return what a policy knows of `task` in a view: the same constants, with the view's spaces and layouts."""
    if view is None:
        return task
    classes = view_classes(task._variant, view)
    return task._with_types(lambda kind: classes[kind.name].agent_type(kind, task.constants))


def each_array(change: Callable[[NDArray[Any]], Any], observation: Any) -> Any:
    """Apply `change` to an observation, or to each of its arrays if it is a dict."""
    if isinstance(observation, dict):
        return {key: change(array) for key, array in observation.items()}
    return change(observation)
