"""Policies for placement in which every server has a network of its own."""

import functools
from abc import abstractmethod
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm

from edgemarl.algorithms.common.checks import task_env
from edgemarl.algorithms.common.placement.stacked import EVERY_SERVER
from edgemarl.algorithms.common.saving import SavablePolicy
from edgemarl.core.policies.protocol import Policy
from edgemarl.extend import InputError, TaskInfo


class PerServerPolicy(SavablePolicy):
    """Scores files with the asking server's own network, and carries one number a file from slot to slot.

    `predict` takes rows in the order of the sub-environments. `make_policy` gives one server's own policy.
    """

    def __init__(self, observation_space: spaces.Space[Any], action_space: spaces.Box, capacity: list[int]) -> None:
        super().__init__(observation_space, action_space)
        self.capacity = capacity
        self.servers = len(capacity)
        self.files = action_space.shape[0]

    @abstractmethod
    def scores(self, observations: torch.Tensor, memory: torch.Tensor, servers: slice) -> torch.Tensor:
        """Return the actions of `servers`, with axes (server, episode, file), and update `memory` in place."""

    def predict(
        self,
        observation: NDArray[Any] | dict[str, NDArray[Any]],
        state: tuple[NDArray[Any], ...] | None = None,
        episode_start: NDArray[Any] | None = None,
        deterministic: bool = False,
        servers: slice = EVERY_SERVER,
    ) -> tuple[NDArray[Any], tuple[NDArray[Any], ...]]:
        rows, count = np.atleast_2d(np.asarray(observation, np.float32)), len(self.capacity[servers])
        if len(rows) % count:
            raise InputError(
                f"each of the {count} servers has its own network, so predict takes a row for each in turn, but got "
                f"{len(rows)}; for one server use model.policy.make_policy(env.task, agent)"
            )
        memory = np.zeros((len(rows), self.files), np.float32) if state is None else state[0].copy()
        if episode_start is not None:
            memory[np.atleast_1d(episode_start).astype(bool)] = 0
        seen, kept = (by_server(torch.as_tensor(array, device=self.device), count) for array in (rows, memory))
        with torch.no_grad():
            scores = self.scores(seen, kept, servers)
        actions, memory = (tensor.transpose(0, 1).flatten(0, 1).cpu().numpy() for tensor in (scores, kept))
        return (actions if np.ndim(observation) == 2 else actions[0]), (memory,)  # type: ignore[arg-type]

    def make_policy(self, task: TaskInfo, agent: str) -> Policy:
        """Return the policy of one server."""
        trained, needed = (
            (self.servers, self.observation_space.shape),
            (len(task.agents), task.observation_space(agent).shape),
        )
        if trained != needed:
            raise InputError(
                f"the model has {trained[0]} servers that observe shape {trained[1]}, "
                f"but {task.id} has {needed[0]} that observe {needed[1]}"
            )
        index = task.agent_index(agent)
        return SimpleNamespace(predict=functools.partial(self.predict, servers=slice(index, index + 1)))

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return torch.as_tensor(self.predict(observation.cpu().numpy())[0], device=self.device)


def by_server(rows: torch.Tensor, servers: int) -> torch.Tensor:
    """View rows in the order of the sub-environments with the axes (server, episode, ...)."""
    return rows.unflatten(0, (-1, servers)).transpose(0, 1)


def placement_constants(model: BaseAlgorithm) -> dict[str, Any] | None:
    """Return the constants of the placement task that `model` trains on, or None if it was loaded without one."""
    return None if model.env is None else task_env(model.env, type(model).__name__, "placement").task_info.constants


def require_no_sizes(model: BaseAlgorithm) -> None:
    """Raise if the model's task has sizes, for a method whose network has one place for each file in a cache."""
    if (constants := placement_constants(model)) and constants["mean_size"] is not None:
        raise InputError(f"{type(model).__name__} counts a cache's places in files, so it cannot train with sizes")


def common_capacity(capacity: list[int]) -> int:
    """Return the capacity of all servers, for a method whose network has one size for it."""
    if len(set(capacity)) > 1 or capacity[0] < 1:
        raise InputError(f"capacity is {capacity}, but this method needs the same one, above 0, at every server")
    return capacity[0]
