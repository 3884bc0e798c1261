"""A control: one action for each type of agent, whatever it observes. It acts in the compact view, if there is one."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import NDArray

from edgemarl.core.policies.protocol import CentralPolicy, Controller, MakePolicy, TaskInfo
from edgemarl.core.policies.tuning import Parameter, TunedRule, Values
from edgemarl.core.simulator import ByType, Info
from edgemarl.core.tasks import Task
from edgemarl.core.views.base import Floats
from edgemarl.core.views.policies import through_view

VIEW = "compact"
_MOST_CHOICES = 200


class Constant(TunedRule):
    """Its parameters are the action's numbers, such as `server_action_0`. A discrete action is one, rounded."""

    def __init__(self, values: Values, task: TaskInfo, agent: str) -> None:
        super().__init__(values, task, agent)
        self._action = _action(values, task, agent)

    @classmethod
    def unmet_need(cls, task: Task) -> str | None:
        applies = VIEW in task.family.views or all(isinstance(space, Discrete) for space in _spaces(task).values())
        return None if applies else f"the {VIEW} view, or discrete actions"

    @classmethod
    def parameters(cls, task: Task) -> dict[str, Parameter]:
        return {
            f"{name}_action_{index}": Parameter(0, low, high)
            for name, space in _spaces(task).items()
            for index, (low, high) in enumerate(_ranges(space))
        }

    @classmethod
    def all_choices(cls, task: Task) -> list[Values]:
        spaces = _spaces(task).values()
        counts = [range(space.n) for space in spaces if isinstance(space, Discrete)]
        few = len(counts) == len(spaces) and math.prod(map(len, counts)) <= _MOST_CHOICES
        choices = itertools.product(*counts) if few else ()
        return [dict(zip(cls.parameters(task), map(float, choice), strict=True)) for choice in choices]

    @classmethod
    def with_values(cls, values: Values, task: Task) -> MakePolicy:
        return _acting(functools.partial(cls, values), task)

    @classmethod
    def for_trials(cls, task: Task) -> Callable[[Values], MakePolicy]:
        return lambda values: _acting(_AllAtOnce(values), task)

    def choose(self, observation: Floats, memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return np.broadcast_to(self._action, (len(observation), *self._action.shape))


class _AllAtOnce(CentralPolicy):
    """Takes the same actions, with one call of the view for all agents of a type."""

    def __init__(self, values: Values) -> None:
        self._values = values

    def controller(self, task: TaskInfo) -> Controller:
        self._actions = {task.agent_type(agent): _action(self._values, task, agent) for agent in task.agents}
        return self

    def act(self, observations: ByType, info: Info) -> ByType:
        return {
            name: np.broadcast_to(action, (*observations[name].shape[:2], *action.shape))
            for name, action in self._actions.items()
        }


def _spaces(task: Task) -> dict[str, Box | Discrete]:
    if VIEW in task.family.views:
        return {name: view.ACTIONS for name, view in task.family.views[VIEW].items()}
    return {kind.name: kind.action_space for kind in task.scenario.agent_types()}


def _acting(make_policy: MakePolicy, task: Task) -> MakePolicy:
    return through_view(make_policy, VIEW) if VIEW in task.family.views else make_policy


def _ranges(space: Box | Discrete) -> list[tuple[float, float]]:
    if isinstance(space, Discrete):
        return [(0.0, float(space.n) - 1)]
    return list(zip(space.low.tolist(), space.high.tolist(), strict=True))


def _action(values: Values, task: TaskInfo, agent: str) -> NDArray[Any]:
    space = task.action_space(agent)
    numbers = [values[f"{task.agent_type(agent)}_action_{index}"] for index in range(len(_ranges(space)))]
    if isinstance(space, Discrete):  # An override can leave fewer actions than the stored value was chosen from.
        return np.array(min(round(numbers[0]), space.n - 1))
    return np.array(numbers, np.float32)
