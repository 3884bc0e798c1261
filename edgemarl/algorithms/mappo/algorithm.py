"""MAPPO: PPO whose critic sees the whole team."""

from operator import itemgetter
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import PositiveInt
from stable_baselines3 import PPO
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvObs, VecEnvStepReturn, VecEnvWrapper
from stable_baselines3.common.vec_env.subproc_vec_env import _stack_obs

from edgemarl.algorithms.common.arguments import checks_arguments
from edgemarl.algorithms.common.set_policy import SetPolicy
from edgemarl.algorithms.common.teams.buffers import TeamDictRolloutBuffer, TeamRolloutBuffer
from edgemarl.algorithms.common.teams.size import TeamAlgorithm, team_size
from edgemarl.algorithms.mappo.policy import MAPPOPolicy
from edgemarl.core.views.base import each_array
from edgemarl.extend import InputError


@checks_arguments
class MAPPO(PPO, TeamAlgorithm):
    """PPO with one actor for all agents, which acts on local observations, and a centralised critic.

    Args:
        policy: "MlpPolicy", or "SetPolicy" in the view `sets`.
        env: A `VecEnv` in which the agents of an episode are consecutive sub-environments.
        n_agents: How many agents an episode has. An environment from `make_vec_env` tells that itself.
        normalize_values: Whether the critic learns returns that are standardised by their running mean and variance.
            By default it does, unless a `VecNormalize` scales the rewards.
        **kwargs: The arguments of SB3's `PPO`.

    """

    policy_aliases = {"MlpPolicy": MAPPOPolicy, "SetPolicy": SetPolicy}

    def __init__(
        self,
        policy: Any,
        env: Any,
        n_agents: PositiveInt | None = None,
        normalize_values: bool | None = None,
        **kwargs: Any,
    ) -> None:
        if kwargs.get("rollout_buffer_class") or kwargs.get("rollout_buffer_kwargs"):
            raise InputError("MAPPO has a buffer of its own, so it takes no rollout_buffer_class or its kwargs")
        self.n_agents, self.normalize_values = n_agents, normalize_values
        self.return_statistics = RunningMeanStd()
        super().__init__(policy, env, **kwargs)

    def _setup_model(self) -> None:
        self.n_agents = team_size(self.env, self.n_agents, "MAPPO")
        self.policy_kwargs = self.policy_kwargs | {"n_agents": self.n_agents}
        self.rollout_buffer_class = TeamRolloutBuffer if self.observation_space.shape else TeamDictRolloutBuffer
        self.rollout_buffer_kwargs = {"n_agents": self.n_agents}
        if self.normalize_values is None:
            # A loaded model that has trained without this argument keeps its critic's unit.
            self.normalize_values = not (self.num_timesteps or getattr(self._vec_normalize_env, "norm_reward", False))
        super()._setup_model()

    def collect_rollouts(self, env: VecEnv, *args: Any, **kwargs: Any) -> bool:
        """Collect experience as PPO does, but value the last observations of truncated episodes by teams."""
        return super().collect_rollouts(_Bootstrapping(env, self), *args, **kwargs)

    def train(self) -> None:
        """Update as PPO does, after the statistics have taken in the new returns."""
        if self.normalize_values:
            buffer, statistics = self.rollout_buffer, self.return_statistics
            returns = buffer.returns * self._deviation + statistics.mean
            statistics.update(returns.ravel())
            buffer.returns[:] = (returns - statistics.mean) / self._deviation
        super().train()

    @property
    def _deviation(self) -> float:
        return max(float(self.return_statistics.var), 1e-2) ** 0.5

    def in_critics_unit(self, rewards: NDArray[Any], terminated: NDArray[np.bool_]) -> NDArray[Any]:
        """Return the rewards whose discounted sums are the standardised returns."""
        mean = self.return_statistics.mean * (1 - self.gamma * ~terminated)
        return ((rewards - mean) / self._deviation).astype(np.float32) if self.normalize_values else rewards


class _Bootstrapping(VecEnvWrapper):
    """Adds the value of what follows a truncation to the last reward. SB3 would ask the critic one agent at a time."""

    def __init__(self, env: VecEnv, model: MAPPO) -> None:
        super().__init__(env)
        self._model = model

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        truncated = dones & [info.get("TimeLimit.truncated", False) for info in infos]
        rewards = self._model.in_critics_unit(rewards, dones & ~truncated)
        if dones.any():
            rows = [
                info.pop("terminal_observation", each_array(itemgetter(row), observations))
                for row, info in enumerate(infos)
            ]
            last: Any = _stack_obs(rows, self.observation_space)
            policy = self._model.policy
            with torch.no_grad():
                values = policy.predict_values(policy.obs_to_tensor(last)[0]).cpu().numpy()[:, 0]
            rewards = rewards + self._model.gamma * values * truncated
        return observations, rewards, dones, infos
