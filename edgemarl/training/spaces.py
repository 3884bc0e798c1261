"""What a model's spaces tell of its training: the view that it saw, and wrappers that changed its observations."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict, Discrete, Space

from edgemarl.core.agents import AgentType
from edgemarl.core.policies.protocol import TaskInfo
from edgemarl.core.tasks import Task
from edgemarl.core.views.base import VIEW_OF_SPACE, without_options
from edgemarl.core.views.sets import SetView
from edgemarl.errors import InputError

_ADVICE = "Train it without that wrapper, or score an object whose predict changes the observations in the same way"


def recognised_view(observations: Space[Any], actions: Space[Any], task: Task) -> str | None:
    """Return the view that a model's space names, or whose sizes it has."""
    if (name := getattr(observations, VIEW_OF_SPACE, "compact")) != "compact":
        if without_options(name) not in task.family.views:
            raise InputError(f"the model was trained in the view {name}, which {task.id} does not have")
        return name
    if isinstance(observations, Dict):
        return None
    for name, classes in task.family.views.items():
        for view in (view for view in classes.values() if not issubclass(view, SetView)):
            own = AgentType("", 1, view.PARTS, view.ACTIONS).observation_space
            if _size(actions) != _size(view.ACTIONS) or not _frames(observations, own):
                continue
            if observations.shape == own.shape and not _same_bounds(observations, own):
                raise InputError(
                    f"the model was trained in the {name} view, but behind a wrapper that rescales observations, "
                    f"such as normalize_obs_v0. {_ADVICE}"
                )
            if observations.shape == own.shape or not _fits_task(observations, actions, task):
                return name
    return None


def check_set_fit(network: Any, task: TaskInfo, agent: str) -> None:
    """Do what `check_fit` does, for a network whose observations are a `Dict`, or an agent whose are."""

    def shapes(space: Any) -> Any:
        if not isinstance(space, Dict):
            return space.shape
        free = getattr(network, "takes_any_number", False)
        return {
            key: ("any", *(part.shape or ())[1:]) if free and key != "context" else part.shape
            for key, part in space.items()
        }

    if (own := shapes(network.observation_space)) != (needed := shapes(task.observation_space(agent))):
        raise InputError(
            f"the model has observations of shapes {own}, but {agent} of {task.id} has {needed}. A model fits one "
            'family, type of agent and length of history. With the option "id", it also fits one number of agents'
        )


def check_fit(observations: Space[Any], actions: Space[Any], task: TaskInfo, agent: str) -> None:
    """Raise if a model cannot act for `agent`, or seems to have learned from rescaled observations."""
    seen, chosen = task.observation_space(agent), task.action_space(agent)
    if _size(actions) == _size(chosen) and observations.shape != seen.shape and (frames := _frames(observations, seen)):
        raise InputError(
            f"the model takes {frames} of {agent}'s observations at once, so it seems to have been trained behind a "
            f"wrapper such as VecFrameStack or frame_stack_v1. {_ADVICE}"
        )
    if observations.shape != seen.shape or _size(actions) != _size(chosen):
        raise InputError(
            f"the model has observations and actions of shapes {observations.shape} and {_size(actions)}, "
            f"but {agent} of {task.id} has {seen.shape} and {_size(chosen)}"
        )
    if _seems_rescaled(observations, seen):
        raise InputError(
            f"the model's observations have other bounds than those of {task.id}, so it seems to have been trained "
            "behind a wrapper that rescales them, such as normalize_obs_v0. "
            f"{_ADVICE}"
        )


def _seems_rescaled(observations: Space[Any], true: Box) -> bool:
    """Tell a wrapper's bounds from those of another setting, such as more users, which moves only some upper ones."""
    if not isinstance(observations, Box) or _same_bounds(observations, true):
        return False
    return not np.array_equal(observations.low, true.low) or bool(np.all(observations.high == observations.high[0]))


def _size(actions: Space[Any]) -> tuple[int, ...] | str | None:
    return f"Discrete({actions.n})" if isinstance(actions, Discrete) else actions.shape


def _frames(observations: Space[Any], one: Box) -> int:
    """Return how many observations like `one` make up `observations`, or 0 if no whole number does."""
    frames, rest = divmod(math.prod(observations.shape or (0,)), one.shape[0])
    return 0 if rest else frames


def _fits_task(observations: Space[Any], actions: Space[Any], task: Task) -> bool:
    kinds = task.scenario.agent_types()
    return any(
        _size(actions) == _size(kind.action_space) and _frames(observations, kind.observation_space) for kind in kinds
    )


def _same_bounds(observations: Space[Any], other: Box) -> bool:
    if not isinstance(observations, Box):
        return False
    return np.array_equal(observations.low, other.low) and np.array_equal(observations.high, other.high)
