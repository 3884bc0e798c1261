"""The Q network of section VII-B, and the options that tuning changes."""

from typing import Any

import torch
from gymnasium.spaces import Box
from pydantic import PositiveInt
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

from edgemarl.errors import one_of

_OPTIMIZERS = {"sgd": torch.optim.SGD, "adam": torch.optim.Adam}


class ScaledInputs(BaseFeaturesExtractor):
    """Divides each value by its upper bound, so that request counts do not drown the other parts."""

    bounds: torch.Tensor

    def __init__(self, observation_space: Box) -> None:
        super().__init__(observation_space, observation_space.shape[0])
        self.register_buffer("bounds", torch.tensor(observation_space.high))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return observations / self.bounds


class AdmissionPolicy(DQNPolicy):
    """SB3's `DQNPolicy`, with the paper's first weights and with options that TOML can spell.

    Args:
        net_arch: The widths of the hidden layers.
        optimizer: "sgd", as in the paper, or "adam".
        scale_inputs: Whether each observed value is divided by its upper bound.

    """

    def __init__(
        self,
        *args: Any,
        net_arch: list[PositiveInt] | None = None,
        optimizer: str = "sgd",
        scale_inputs: bool = False,
        **kwargs: Any,
    ) -> None:
        options: dict[str, Any] = {"optimizer_class": _OPTIMIZERS[one_of("optimizer", optimizer, _OPTIMIZERS)]}
        if "optimizer_class" not in kwargs:
            options["optimizer_kwargs"] = {"fused": True}
        if scale_inputs:
            options["features_extractor_class"] = ScaledInputs
        super().__init__(*args, **{"net_arch": [16] if net_arch is None else net_arch, **options, **kwargs})

    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        for layer in network.q_net:
            if isinstance(layer, nn.Linear):
                nn.init.uniform_(layer.weight, -0.1, 0.1)
                nn.init.constant_(layer.bias, 0.1)
        return network
