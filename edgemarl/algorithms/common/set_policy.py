"""An SB3 policy for the view `sets`, where the action is one candidate."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from gymnasium.spaces import Dict, Discrete
from pydantic import PositiveInt
from sb3_contrib.common.maskable.distributions import MaskableCategoricalDistribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from edgemarl.algorithms.common.saving import SavablePolicy
from edgemarl.algorithms.common.sets import as_batch, check_spaces
from edgemarl.algorithms.common.teams.joint_layer import JointLayer
from edgemarl.extend import InputError


class SetNetwork(nn.Module):
    """Encodes each candidate with shared weights, and pools the codes into a summary by their mean and maximum."""

    def __init__(self, space: Any, width: int) -> None:
        super().__init__()
        self.own = nn.Linear(space["candidates"].shape[1], width)
        self.context = nn.Linear(space["context"].shape[0], width, bias=False)
        self.summary = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU())

    def forward(self, observation: dict[str, torch.Tensor]) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the codes, with the axes (row, candidate, width), and the summary of each row."""
        codes = self.own(observation["candidates"]) + self.context(observation["context"])[:, None]
        mask = observation["mask"][:, :, None]
        codes = codes.relu() * mask
        pooled = torch.cat([codes.sum(dim=1) / mask.sum(dim=1).clamp(min=1), codes.max(dim=1).values], dim=1)
        return codes, self.summary(pooled)


class Scorer(nn.Module):
    """Scores each candidate that can be chosen, from its code and the summary: as a logit, or as a Q-value."""

    def __init__(self, space: Any, net_arch: Sequence[int], only_observed: int) -> None:
        super().__init__()
        self.only_observed = only_observed
        self.encoder = SetNetwork(space, net_arch[0])
        self.own, self.shared = nn.Linear(net_arch[0], net_arch[1]), nn.Linear(net_arch[0], net_arch[1], bias=False)
        self.head = nn.Sequential(nn.ReLU(), *create_mlp(net_arch[1], 1, list(net_arch[2:])))

    def forward(self, observation: dict[str, torch.Tensor]) -> torch.Tensor:
        codes, summary = self.encoder(observation)
        choices = codes.shape[1] - self.only_observed
        scores = self.head(self.own(codes[:, :choices]) + self.shared(summary)[:, None])[..., 0]
        # A missing candidate is never the best. An infinite value would spoil the loss of a DQN that explores it.
        return scores.where(observation["mask"][:, :choices] > 0, scores.detach().amin(dim=1, keepdim=True) - 1)

    def set_training_mode(self, mode: bool) -> None:
        """Do what SB3's `DQN` expects of its networks."""
        self.train(mode)


class SetPolicy(SavablePolicy, MaskableActorCriticPolicy):
    """Scores each candidate with shared weights, from its own features and a pooled summary of all candidates.

    SB3's `PPO`, `MaskablePPO` and `DQN` take it, and so do `MAPPO` and `QMIX`. Action `i` chooses candidate `i`.
    A trained policy acts for any number of candidates.

    Args:
        observation_space: That of the view `sets`.
        action_space: A `Discrete` space.
        lr_schedule: The learning rate, by the share of training that remains.
        net_arch: The widths of two or more hidden layers. The pooling follows the first.
        n_agents: The size of the teams that the critic sees. `MAPPO` sets it.
        use_sde: SB3's `PPO` passes it. It must be False.

    """

    takes_any_number = True
    """Of candidates."""
    value_net: Any

    def __init__(
        self,
        observation_space: Dict,
        action_space: Discrete,
        lr_schedule: Schedule,
        net_arch: Sequence[PositiveInt] = (64, 64),
        n_agents: PositiveInt | None = None,
        use_sde: bool = False,
    ) -> None:
        check_spaces(observation_space, action_space, "SetPolicy", one_choice=True)
        if len(net_arch) < 2 or isinstance(net_arch, dict) or use_sde:
            raise InputError("SetPolicy needs a net_arch that lists two or more widths, and use_sde=False")
        BasePolicy.__init__(self, observation_space, action_space)
        self.net_arch, self.n_agents, self.use_sde = list(net_arch), n_agents, use_sde
        width, only_observed = net_arch[0], observation_space["mask"].shape[0] - int(action_space.n)  # type: ignore[index]
        self.scorer = Scorer(observation_space, net_arch, only_observed)
        self.q_net_target = copy.deepcopy(self.scorer).requires_grad_(False)
        self.critic = SetNetwork(observation_space, width)
        joint = [JointLayer(width, width, n_agents, nn.ReLU)] if n_agents else []
        self.value_net = nn.Sequential(*joint, *create_mlp(width * (1 + len(joint)), 1, list(net_arch[1:])))
        self.register_buffer("greedy", torch.tensor(False))
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), eps=1e-5, fused=True)

    @property
    def q_net(self) -> Scorer:
        """The scores as Q-values. `DQN` asks for them, and explores by itself, so `predict` then takes the best."""
        self.greedy = torch.tensor(True, device=self.device)
        return self.scorer

    def obs_to_tensor(self, observation: Any) -> tuple[Any, bool]:
        return as_batch(observation, self.device)

    def get_distribution(self, obs: Any, action_masks: Any = None) -> MaskableCategoricalDistribution:
        if obs["mask"].frac().any():
            raise InputError("SetPolicy needs the view's observations as they are; give VecNormalize norm_obs=False")
        logits = self.scorer(obs)
        allowed = obs["mask"][:, : logits.shape[1]] > 0
        if action_masks is not None:
            allowed = allowed & torch.as_tensor(action_masks, dtype=torch.bool, device=self.device).view_as(allowed)
        distribution = MaskableCategoricalDistribution(logits.shape[1])
        return distribution.proba_distribution(logits.masked_fill(~allowed, -1e8))

    def predict_values(self, obs: Any) -> torch.Tensor:
        return self.value_net(self.critic(obs)[1])

    def forward(self, obs: Any, deterministic: bool = False, action_masks: Any = None) -> Any:
        distribution = self.get_distribution(obs, action_masks)
        actions = distribution.get_actions(deterministic)
        return actions, self.predict_values(obs), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor, action_masks: Any = None) -> Any:
        distribution = self.get_distribution(obs, action_masks)
        return self.predict_values(obs), distribution.log_prob(actions), distribution.entropy()

    def _predict(self, observation: Any, deterministic: bool = False, action_masks: Any = None) -> torch.Tensor:
        return self.get_distribution(observation, action_masks).get_actions(deterministic or bool(self.greedy))
