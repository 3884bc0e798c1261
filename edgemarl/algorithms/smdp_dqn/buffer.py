"""A replay buffer of the transitions (s, a, s', r, tau)."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.buffers import ReplayBuffer

Places = tuple[NDArray[np.intp], NDArray[np.intp]]
"""The rows and the environments of some transitions in a replay buffer."""


class Transitions(NamedTuple):
    """A batch, one row a transition. There is no `done`: episodes end by truncation, so every state has a future."""

    observations: torch.Tensor
    actions: torch.Tensor
    next_observations: torch.Tensor
    rewards: torch.Tensor
    elapsed: torch.Tensor


class TimedReplayBuffer(ReplayBuffer):
    """Also keeps how long each transition took."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.elapsed = np.zeros((self.buffer_size, self.n_envs), np.float32)

    def add(
        self,
        obs: NDArray[Any],
        next_obs: NDArray[Any],
        action: NDArray[Any],
        reward: NDArray[Any],
        done: NDArray[Any],
        infos: list[dict[str, Any]],
    ) -> None:
        self.elapsed[self.pos] = [info["elapsed"] for info in infos]
        super().add(obs, next_obs, action, reward, done, infos)

    def draw_uniformly(self, count: int) -> Places:
        """Return where `count` transitions are, drawn with equal chances."""
        drawn = np.random.randint(self.size() * self.n_envs, size=count)  # noqa: NPY002 (SB3 seeds this one)
        return np.divmod(drawn, self.n_envs)

    def transitions(self, places: Places) -> Transitions:
        """Return the transitions at `places`."""
        stored = (self.observations, self.actions, self.next_observations, self.rewards, self.elapsed)
        count = len(places[0])
        return Transitions(*(self.to_torch(array[places].reshape(count, -1), copy=False) for array in stored))
