"""A task as a Gymnasium environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Tuple
from numpy.typing import NDArray

from edgemarl.core.tasks import TaskName, built_in_tasks
from edgemarl.envs.parallel import EdgeEnv, make_env
from edgemarl.errors import InputError


class _GymEnv(gymnasium.Env[Any, Any]):
    """What the two forms share. `task` is what a `make_policy` is given."""

    def __init__(self, env: EdgeEnv) -> None:
        self._env, self._agents = env, env.possible_agents
        self._infos: dict[str, dict[str, Any]] = {}
        self.task, self.metadata, self.render_mode = env.task, env.metadata, env.render_mode

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _begin(self, seed: int | None) -> tuple[Any, ...]:
        observations, self._infos = self._env.reset(seed)
        super().reset(seed=None if seed is None else int(seed))
        return tuple(observations.values())

    def _advance(self, actions: Sequence[Any]) -> tuple[tuple[Any, ...], list[float], bool]:
        observations, rewards, _, _, self._infos = self._env.step(dict(zip(self._agents, actions, strict=True)))
        return tuple(observations.values()), list(rewards.values()), not self._env.agents

    def _masks(self) -> list[NDArray[np.bool_]]:
        if not self._infos:
            raise InputError("there are no action masks before the episode begins; call reset first")
        return [self._env.action_mask(agent, info).astype(bool) for agent, info in self._infos.items()]


class SingleAgentEnv(_GymEnv):
    """A task with one agent. Its `info` is that agent's, as in `make_env`."""

    def __init__(self, env: EdgeEnv) -> None:
        super().__init__(env)
        (self._agent,) = self._agents
        self.observation_space, self.action_space = env.observation_space(self._agent), env.action_space(self._agent)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        (observation,) = self._begin(seed)
        return observation, self._infos[self._agent]

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        (observation,), (reward,), truncated = self._advance([action])
        return observation, reward, False, truncated, self._infos[self._agent]

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which actions the agent may take now."""
        return self._masks()[0]


class TupleEnv(_GymEnv):
    """A task with several agents. Observations, actions and rewards have one item for each, as in `task.agents`."""

    def __init__(self, env: EdgeEnv) -> None:
        super().__init__(env)
        self.n_agents = len(self._agents)
        self.observation_space = Tuple(map(env.observation_space, self._agents))
        self.action_space = Tuple(map(env.action_space, self._agents))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        return self._begin(seed), {}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if not isinstance(action, Sequence | np.ndarray) or len(action) != self.n_agents:
            raise InputError(
                f"step takes a list of {self.n_agents} actions, one for each agent, but got {action!r:.60}"
            )
        observations, rewards, truncated = self._advance(list(action))
        # EPyMARL adds up every value of the last info, so each must be a number. Without `episode_limit`, it would
        # take the truncation for a terminal state.
        info = self._infos[self._agents[0]]["metrics"] | {"episode_limit": True} if truncated else {}
        return observations, rewards, False, truncated, info

    def action_masks(self) -> tuple[NDArray[np.bool_], ...]:
        """Return which actions each agent may take now, on a task with discrete actions."""
        return tuple(self._masks())


def make_gym_env(task: TaskName, **options: Any) -> SingleAgentEnv | TupleEnv:
    """Return a task in the form that suits its number of agents. `options` are those of `make_env`."""
    env = make_env(task, **options)
    return SingleAgentEnv(env) if len(env.possible_agents) == 1 else TupleEnv(env)


def register_with_gymnasium() -> None:
    """Let `gymnasium.make` open every built-in task."""
    for task in built_in_tasks():
        # Gymnasium's checker objects to a list of rewards, and its wrappers would hide `action_masks`.
        gymnasium.register(
            task, f"{__name__}:make_gym_env", kwargs={"task": task}, order_enforce=False, disable_env_checker=True
        )
