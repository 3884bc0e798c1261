"""MAPPO: PPO whose critic sees the whole team."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import PositiveInt
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvObs, VecEnvStepReturn, VecEnvWrapper

from edgemarl.algorithms.common.arguments import checks_arguments
from edgemarl.algorithms.common.teams.buffers import TeamRolloutBuffer
from edgemarl.algorithms.common.teams.size import TeamAlgorithm, team_size
from edgemarl.algorithms.mappo.policy import MAPPOPolicy
from edgemarl.extend import InputError


@checks_arguments
class MAPPO(PPO, TeamAlgorithm):
    """PPO with one actor for all agents, which acts on local observations, and a centralised critic.

    Args:
        policy: "MlpPolicy".
        env: A `VecEnv` in which the agents of an episode are consecutive sub-environments.
        n_agents: How many agents an episode has. An environment from `make_vec_env` tells that itself.
        **kwargs: The arguments of SB3's `PPO`.

    """

    policy_aliases = {"MlpPolicy": MAPPOPolicy}

    def __init__(
        self,
        policy: Any,
        env: Any,
        n_agents: PositiveInt | None = None,
        **kwargs: Any,
    ) -> None:
        if kwargs.get("rollout_buffer_class") or kwargs.get("rollout_buffer_kwargs"):
            raise InputError("MAPPO has a buffer of its own, so it takes no rollout_buffer_class or its kwargs")
        self.n_agents = n_agents
        super().__init__(policy, env, **kwargs)

    def _setup_model(self) -> None:
        self.n_agents = team_size(self.env, self.n_agents, "MAPPO")
        self.policy_kwargs = self.policy_kwargs | {"n_agents": self.n_agents}
        self.rollout_buffer_class, self.rollout_buffer_kwargs = TeamRolloutBuffer, {"n_agents": self.n_agents}
        super()._setup_model()

    def collect_rollouts(self, env: VecEnv, *args: Any, **kwargs: Any) -> bool:
        """Collect experience as PPO does, but value the last observations of truncated episodes by teams."""
        return super().collect_rollouts(_Bootstrapping(env, self), *args, **kwargs)


class _Bootstrapping(VecEnvWrapper):
    """Adds the value of what follows a truncation to the last reward. SB3 would ask the critic one agent at a time."""

    def __init__(self, env: VecEnv, model: MAPPO) -> None:
        super().__init__(env)
        self._model = model

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        if dones.any():
            truncated = dones & [info.get("TimeLimit.truncated", False) for info in infos]
            last: NDArray[Any] = np.array(
                [info.pop("terminal_observation", seen) for info, seen in zip(infos, observations, strict=True)]
            )
            policy = self._model.policy
            with torch.no_grad():
                values = policy.predict_values(policy.obs_to_tensor(last)[0]).cpu().numpy()[:, 0]
            rewards = rewards + self._model.gamma * values * truncated
        return observations, rewards, dones, infos
