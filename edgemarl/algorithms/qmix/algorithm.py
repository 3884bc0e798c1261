"""QMIX and VDN: each agent's DQN learns through a mix of all agents' values."""

import copy
from typing import Any, Literal

import torch
from pydantic import PositiveInt
from stable_baselines3.common.preprocessing import get_flattened_obs_dim
from stable_baselines3.common.utils import polyak_update
from torch import nn

from edgemarl.algorithms.common.arguments import checks_arguments
from edgemarl.algorithms.common.teams.buffers import replaying_teams
from edgemarl.algorithms.common.teams.size import TeamAlgorithm, team_size
from edgemarl.algorithms.common.updates import double_q_values, minimise
from edgemarl.algorithms.independent_dqn.algorithm import IndependentDQN
from edgemarl.algorithms.qmix.mixers import AdditiveMixer, MonotonicMixer


@checks_arguments
class QMIX(IndependentDQN, TeamAlgorithm):
    """DQN with one network for all agents, which acts on local observations. It learns from the team's mean reward.

    The mixer's state is all agents' observations, end to end. Only training needs it, so it is not in the policy.

    Args:
        policy: "MlpPolicy", or "SetPolicy" in the view `sets`.
        env: A `VecEnv` in which the agents of an episode are consecutive sub-environments.
        n_agents: How many agents an episode has. An environment from `make_vec_env` tells that itself.
        mixer: "qmix" for the monotonic mixing network, or "vdn" for the mean of the agents' values.
        mixer_width: The width of the mixing network's hidden layer.
        **kwargs: The arguments of SB3's `DQN`.

    """

    def __init__(
        self,
        policy: Any,
        env: Any,
        n_agents: PositiveInt | None = None,
        mixer: Literal["qmix", "vdn"] = "qmix",
        mixer_width: PositiveInt = 32,
        **kwargs: Any,
    ) -> None:
        self.n_agents = n_agents
        self.mixer, self.mixer_width = mixer, mixer_width
        super().__init__(policy, env, **kwargs)

    def _setup_model(self) -> None:
        self.n_agents = team_size(self.env, self.n_agents, "QMIX")
        with replaying_teams(self, self.n_agents):
            super()._setup_model()
        state_size = self.n_agents * get_flattened_obs_dim(self.observation_space)
        mixing_net = (
            AdditiveMixer() if self.mixer == "vdn" else MonotonicMixer(self.n_agents, state_size, self.mixer_width)
        )
        self.mixing_net = mixing_net.to(self.device)
        self.mixing_net_target = copy.deepcopy(self.mixing_net).requires_grad_(False)
        self.policy.optimizer.add_param_group({"params": list(self.mixing_net.parameters())})

    def _on_step(self) -> None:
        super()._on_step()
        if self._n_calls % max(self.target_update_interval // self.n_envs, 1) == 0:  # When DQN renews its own target.
            polyak_update(self.mixing_net.parameters(), self.mixing_net_target.parameters(), self.tau)

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Take gradient steps on the error of the team's value."""
        minimise(self, lambda: self._loss(batch_size), gradient_steps, self.max_grad_norm)

    def _loss(self, batch_size: int) -> torch.Tensor:
        assert self.replay_buffer is not None
        batch = self.replay_buffer.sample(batch_size, env=self._vec_normalize_env)
        assert self.n_agents is not None
        assert batch.discounts is not None
        teams = len(batch.rewards) // self.n_agents

        def by_team(rows: Any) -> torch.Tensor:
            if isinstance(rows, dict):
                return torch.cat([by_team(part) for part in rows.values()], dim=1)
            return rows.reshape(teams, -1).float()

        with torch.no_grad():
            # The mixer is monotonic, so the team's best action is each agent's own best.
            seen = batch.next_observations
            next_values = double_q_values(self.q_net(seen), self.q_net_target(seen))
            next_value = self.mixing_net_target(by_team(next_values), by_team(seen))
            discount = by_team(batch.discounts * (1 - batch.dones)).mean(dim=1)
            target = by_team(batch.rewards).mean(dim=1) + discount * next_value
        values = self.q_net(batch.observations).gather(1, batch.actions.long())
        return nn.functional.smooth_l1_loss(self.mixing_net(by_team(values), by_team(batch.observations)), target)

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        modules, variables = super()._get_torch_save_params()
        return [*modules, "mixing_net", "mixing_net_target"], variables
