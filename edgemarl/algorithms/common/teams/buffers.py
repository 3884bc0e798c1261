"""SB3's buffers, sampled by whole teams. A batch's size still counts single agents' transitions."""

import contextlib
from collections.abc import Generator, Iterator
from operator import itemgetter
from typing import Any

import numpy as np
from gymnasium.spaces import Dict
from stable_baselines3.common.buffers import DictReplayBuffer, DictRolloutBuffer, ReplayBuffer, RolloutBuffer
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.type_aliases import ReplayBufferSamples, RolloutBufferSamples
from stable_baselines3.common.vec_env import VecNormalize

from edgemarl.core.views.base import each_array
from edgemarl.extend import InputError


class TeamRolloutBuffer(RolloutBuffer):
    """Shuffles teams, and keeps the agents of each together."""

    def __init__(self, *args: Any, n_agents: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.n_agents = n_agents

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        if not self.generator_ready:
            next(super().get(1))  # It flattens the arrays, to one sub-environment after another.
        size = self.buffer_size * self.n_envs
        teams = np.arange(size).reshape(self.n_envs, -1).T.reshape(-1, self.n_agents)
        batches = min(max(round(size / (batch_size or size)), 1), len(teams))
        for chosen in np.array_split(np.random.permutation(teams), batches):  # noqa: NPY002 (SB3 seeds this one)
            yield self._get_samples(chosen.ravel())


class TeamReplayBuffer(ReplayBuffer):
    """Draws teams. A transition spans `n_steps` steps, or fewer where its episode or the buffer's content ends."""

    def __init__(self, *args: Any, n_agents: int, n_steps: int, gamma: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.n_agents, self.n_steps, self.gamma = n_agents, n_steps, gamma

    def sample(self, batch_size: int, env: VecNormalize | None = None) -> ReplayBufferSamples:
        teams = max(batch_size // self.n_agents, 1)
        highs = [[self.size()], [self.n_envs // self.n_agents]]
        first, team = np.random.randint(highs, size=(2, teams)).repeat(self.n_agents, axis=1)  # noqa: NPY002
        column = team * self.n_agents + np.tile(np.arange(self.n_agents), teams)
        steps = (first[:, None] + np.arange(self.n_steps)) % self.buffer_size
        ends = (self.dones[steps, column[:, None]] > 0) | (steps == (self.pos - 1) % self.buffer_size)
        ends[:, -1] = True
        span = ends.argmax(axis=1, keepdims=True) + 1
        last = np.take_along_axis(steps, span - 1, axis=1)[:, 0]
        weights = self.gamma ** np.arange(self.n_steps) * (np.arange(self.n_steps) < span)
        rewards = self._normalize_reward(self.rewards[steps, column[:, None]], env)
        arrays: tuple[Any, ...] = (
            self._normalize_obs(each_array(itemgetter((first, column)), self.observations), env),
            self.actions[first, column],
            self._normalize_obs(each_array(itemgetter((last, column)), self.next_observations), env),
            (self.dones[last, column] * (1 - self.timeouts[last, column]))[:, None],
            (weights * rewards).sum(axis=1, keepdims=True).astype(np.float32),
            (self.gamma**span).astype(np.float32),
        )
        return ReplayBufferSamples(*(each_array(self.to_torch, array) for array in arrays))


class TeamDictRolloutBuffer(TeamRolloutBuffer, DictRolloutBuffer):  # type: ignore[misc]
    """The same for observations that are dicts."""


class TeamDictReplayBuffer(TeamReplayBuffer, DictReplayBuffer):  # type: ignore[misc]
    """The same for observations that are dicts."""


@contextlib.contextmanager
def replaying_teams(model: OffPolicyAlgorithm, n_agents: int) -> Iterator[None]:
    """Give a model a buffer of teams for SB3's setup. Given the class, SB3 would warn that it ignores `n_steps`."""
    if model.replay_buffer_class or model.replay_buffer_kwargs or model.optimize_memory_usage:
        raise InputError(
            f"{type(model).__name__} replays whole teams from a buffer of its own, so it takes no replay_buffer_class, "
            "replay_buffer_kwargs or optimize_memory_usage"
        )
    spaces = (model.observation_space, model.action_space)
    teams: dict[str, Any] = {"n_agents": n_agents, "n_steps": model.n_steps, "gamma": model.gamma}
    buffer = TeamDictReplayBuffer if isinstance(model.observation_space, Dict) else TeamReplayBuffer
    model.replay_buffer = buffer(model.buffer_size, *spaces, model.device, model.n_envs, **teams)
    model.n_steps = 1  # SB3 would refuse more for observations that are dicts.
    yield
    model.replay_buffer_class, model.replay_buffer_kwargs, model.n_steps = None, {}, teams["n_steps"]
