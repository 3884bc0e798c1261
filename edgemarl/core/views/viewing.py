"""Puts a view between a batch of episodes and whoever acts in them."""

import functools
from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

from edgemarl.core.policies.protocol import TaskInfo
from edgemarl.core.simulator import ByType, Info
from edgemarl.core.views.base import View, each_array, view_classes


class Viewing:
    """Translates the arrays of `agent_types`, all by default. Without a view, it hands them on as they are."""

    def __init__(self, task: TaskInfo, view: str | None, agent_types: Iterable[str] | None = None) -> None:
        classes = {} if view is None else view_classes(task._variant, view)
        self._task = task
        self._classes = {name: cls for name, cls in classes.items() if agent_types is None or name in agent_types}
        self._agents = {name: [each for each in task.agents if task.agent_type(each) == name] for name in self._classes}
        self.kinds = {
            name: cls.agent_type(task._type(self._agents[name][0]), task.constants)
            for name, cls in self._classes.items()
        }
        self._views: dict[str, View] = {}

    def begin(self, observations: ByType, info: Info) -> tuple[ByType, Info]:
        """Do what `observe` does, for the first observations of new episodes."""
        for name, cls in self._classes.items():
            self._views[name] = cls(self._task, self._agents[name], len(observations[name]))
        return self.observe(observations, info)

    def observe(self, observations: ByType, info: Info) -> tuple[ByType, Info]:
        """Return what the agents see in the view. The action masks in `info` become the view's."""
        for name, view in self._views.items():
            batch, masks = observations[name], info[name].get("action_mask")
            seen, masks = view.observe(
                batch.reshape(view.rows, -1), None if masks is None else masks.reshape(view.rows, -1)
            )
            observations = observations | {name: each_array(functools.partial(_by_agent, batch), seen)}
            if masks is not None:
                info = info | {name: info[name] | {"action_mask": _by_agent(batch, masks)}}
        return observations, info

    def act(self, actions: ByType) -> ByType:
        """Return the task's actions for those taken in the view, or raise if one is bad."""
        for name in filter(actions.__contains__, self._views):
            view, kind = self._views[name], self.kinds[name]
            episodes = view.rows // kind.count
            chosen = view.act(kind.checked(actions[name], episodes).reshape(view.rows, *kind.action_shape))
            actions = actions | {name: chosen.reshape(episodes, kind.count, *chosen.shape[1:])}
        return actions


def _by_agent(batch: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
    return rows.reshape(*batch.shape[:2], *rows.shape[1:])
