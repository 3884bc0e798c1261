"""The layer through which a critic sees the other agents."""

import torch
from torch import nn


class JointLayer(nn.Module):
    """Appends to each agent's input the mean of a learned encoding of the inputs of the others in its team.

    A mean, unlike a concatenation, keeps the weights' sizes independent of the number of agents.
    """

    def __init__(self, inputs: int, width: int, n_agents: int, activation_fn: type[nn.Module]) -> None:
        super().__init__()
        self.n_agents, self.outputs = n_agents, inputs + width
        self.encoder = nn.Sequential(nn.Linear(inputs, width), activation_fn())

    def forward(self, own: torch.Tensor, seen_by_others: torch.Tensor | None = None) -> torch.Tensor:
        """Return the joint input of each row. Its fellows' rows are taken from `seen_by_others`, if that is given."""
        codes = self.encoder(own if seen_by_others is None else seen_by_others).unflatten(0, (-1, self.n_agents))
        others = (codes.sum(dim=1, keepdim=True) - codes) / max(self.n_agents - 1, 1)
        return torch.cat([own, others.flatten(0, 1)], dim=1)
