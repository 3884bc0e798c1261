"""The ways to mix the agents' values into the team's. Values are (team, agent), and states (team, feature)."""

import torch
from torch import nn


class AdditiveMixer(nn.Module):
    """VDN. It takes the mean where the paper takes the sum, because the team's reward is a mean too."""

    def forward(self, values: torch.Tensor, states: torch.Tensor) -> torch.Tensor:
        return values.mean(dim=1)


class MonotonicMixer(nn.Module):
    """QMIX: a network with one hidden layer, whose weights come from the state and are never negative."""

    def __init__(self, n_agents: int, state_size: int, width: int) -> None:
        super().__init__()

        def hypernetwork(outputs: int) -> nn.Module:
            return nn.Sequential(nn.Linear(state_size, 2 * width), nn.ReLU(), nn.Linear(2 * width, outputs))

        self.first_weights, self.first_biases = hypernetwork(n_agents * width), nn.Linear(state_size, width)
        self.last_weights, self.last_bias = hypernetwork(width), hypernetwork(1)

    def forward(self, values: torch.Tensor, states: torch.Tensor) -> torch.Tensor:
        weights = self.first_weights(states).abs().unflatten(1, (values.shape[1], -1))
        hidden = nn.functional.elu((values[:, :, None] * weights).mean(dim=1) + self.first_biases(states))
        return (hidden * self.last_weights(states).abs()).sum(dim=1) + self.last_bias(states)[:, 0]
