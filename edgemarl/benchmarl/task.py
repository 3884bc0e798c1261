"""A task as BenchMARL's `Experiment` takes it."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarl.environments import TaskClass
from gymnasium.spaces import Box, Discrete, flatdim
from torchrl.data import Composite

from edgemarl.benchmarl.environment import BatchedEnv
from edgemarl.core.tasks import TaskName, load_task
from edgemarl.envs.parallel import make_env
from edgemarl.errors import InputError


class EdgeTask(TaskClass):  # type: ignore[misc]
    """A task for BenchMARL's `Experiment`. Each agent type is a group, and episodes come from the training split.

    Args:
        task: A task's id, or the path of a TOML file.
        view: The view in which the agents observe and act, such as "compact", or None.
        reward: "own", "team", "difference" or "paper", as in `make_env`.
        reward_scale: The factor by which every reward is multiplied. BenchMARL does not normalise rewards.
        **overrides: Replacements for keys of the task's `[scenario]` table.

    """

    def __init__(
        self,
        task: TaskName,
        *,
        view: str | None = None,
        reward: str = "own",
        reward_scale: float = 1.0,
        **overrides: Any,
    ) -> None:
        if not isinstance(reward_scale, int | float) or not 0 < reward_scale < math.inf:
            raise InputError(f"reward_scale must be a positive number, but is {reward_scale!r}")
        env = make_env(task, reward=reward, view=view, **overrides)
        self.observation_sizes = {agent: flatdim(space) for agent, space in env.observation_spaces.items()}
        self._action_spaces = list(env.action_spaces.values())
        self._task, self._overrides = task, overrides
        super().__init__(Path(task).stem, {"view": view, "reward": reward, "reward_scale": reward_scale})

    @staticmethod
    def env_name() -> str:
        return "edgemarl"

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], BatchedEnv]:
        task = load_task(self._task, self._overrides)
        return functools.partial(BatchedEnv, task, num_envs, seed, device, **self.config)

    def supports_continuous_actions(self) -> bool:
        return all(isinstance(space, Box) for space in self._action_spaces)

    def supports_discrete_actions(self) -> bool:
        return all(isinstance(space, Discrete) for space in self._action_spaces)

    def has_render(self, env: BatchedEnv) -> bool:
        return False

    def max_steps(self, env: BatchedEnv) -> int:
        return env.simulator.episode_steps

    def group_map(self, env: BatchedEnv) -> dict[str, list[str]]:
        return {name: list(kind.agents) for name, kind in env.kinds.items()}

    def observation_spec(self, env: BatchedEnv) -> Composite:
        return _of_each_group(env, "observation")

    def action_mask_spec(self, env: BatchedEnv) -> Composite | None:
        masked = all("action_mask" in env.observation_spec[name] for name in env.kinds)
        return _of_each_group(env, "action_mask") if masked else None

    def action_spec(self, env: BatchedEnv) -> Composite:
        return env.full_action_spec_unbatched

    def state_spec(self, env: BatchedEnv) -> None:
        """Return None, so that a centralised critic reads the observations of its whole group."""

    def info_spec(self, env: BatchedEnv) -> None:
        """Return None, because the environment passes on no `info`."""


def _of_each_group(env: BatchedEnv, key: str) -> Composite:
    groups = env.full_observation_spec_unbatched
    return Composite({name: Composite({key: groups[name, key]}, shape=groups[name].shape) for name in env.kinds})
