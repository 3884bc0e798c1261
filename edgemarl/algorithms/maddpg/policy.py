"""The actor and the critics of MADDPG."""

from typing import Any

import torch
from stable_baselines3.common.policies import ContinuousCritic
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, create_mlp
from stable_baselines3.td3.policies import TD3Policy
from torch import nn

from edgemarl.algorithms.common.teams.joint_layer import JointLayer


class JointCritic(ContinuousCritic):
    """Values each agent's action, given the observations and actions of its whole team."""

    q_networks: list[Any]

    def __init__(self, n_agents: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        widths, activation_fn = kwargs["net_arch"], kwargs["activation_fn"]
        for index, local in enumerate(self.q_networks):
            inputs = local[0].in_features
            joint = JointLayer(inputs, widths[0] if widths else inputs, n_agents, activation_fn)
            self.q_networks[index] = nn.Sequential(joint, *create_mlp(joint.outputs, 1, widths, activation_fn))
            self.add_module(f"qf{index}", self.q_networks[index])

    def q1_forward(self, obs: torch.Tensor, actions: torch.Tensor) -> torch.Tensor:
        """Return the values that the actor climbs. Each agent's has a gradient in that agent's own action alone."""
        with torch.no_grad():
            features = self.extract_features(obs, self.features_extractor)
        inputs, network = torch.cat([features, actions], dim=1), self.q_networks[0]
        return network[1:](network[0](inputs, inputs.detach()))


class MADDPGPolicy(TD3Policy):
    """SB3's actor, which reads one agent's observation, and critics that take whole teams."""

    def __init__(self, *args: Any, n_agents: int = 1, **kwargs: Any) -> None:
        self.n_agents = n_agents
        super().__init__(*args, **kwargs)

    def make_critic(self, features_extractor: BaseFeaturesExtractor | None = None) -> ContinuousCritic:
        arguments = self._update_features_extractor(self.critic_kwargs, features_extractor)
        return JointCritic(self.n_agents, **arguments).to(self.device)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"n_agents": self.n_agents}
