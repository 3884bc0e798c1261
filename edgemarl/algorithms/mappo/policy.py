"""The actor and the critic of MAPPO."""

from typing import Any

from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn

from edgemarl.algorithms.common.teams.joint_layer import JointLayer


class MAPPOPolicy(ActorCriticPolicy):
    """SB3's actor, which reads one agent's observation, and a critic that reads those of its whole team.

    `predict` takes any rows. The methods that return values take whole teams.
    """

    def __init__(self, *args: Any, n_agents: int = 1, **kwargs: Any) -> None:
        self.n_agents = n_agents
        super().__init__(*args, **kwargs)

    def _build_mlp_extractor(self) -> None:
        super()._build_mlp_extractor()
        widths = self.net_arch.get("vf", []) if isinstance(self.net_arch, dict) else self.net_arch
        joint = JointLayer(
            self.features_dim, widths[0] if widths else self.features_dim, self.n_agents, self.activation_fn
        )
        self.mlp_extractor.value_net = nn.Sequential(joint, *create_mlp(joint.outputs, -1, widths, self.activation_fn))
        self.mlp_extractor.latent_dim_vf = widths[-1] if widths else joint.outputs

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"n_agents": self.n_agents}
