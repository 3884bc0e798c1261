"""Several networks of one shape, computed together."""

import itertools
from collections.abc import Sequence

import torch
from torch import nn

from edgemarl.algorithms.common.placement.sparse import sparse_product

EVERY_SERVER = slice(None)
# Wider inputs list a whole library, of which few files are requested or held.
_SPARSE_FROM = 512


class StackedNetwork(nn.Module):
    """One ReLU network for each server, stacked so that a layer of all of them is one batched product.

    Tensors have the axes (server, row, value).
    """

    def __init__(self, servers: int, sizes: Sequence[int], sigmoid: bool) -> None:
        super().__init__()
        self.sigmoid = sigmoid
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for inputs, outputs in itertools.pairwise(sizes):
            bound = inputs**-0.5  # As nn.Linear starts.
            self.weights.append(torch.empty(servers, inputs, outputs).uniform_(-bound, bound))
            self.biases.append(torch.empty(servers, 1, outputs).uniform_(-bound, bound))

    def forward(self, values: torch.Tensor, servers: slice = EVERY_SERVER) -> torch.Tensor:
        values = self._through(len(self.weights), values, servers)
        return values.sigmoid() if self.sigmoid else values

    def chosen(self, values: torch.Tensor, outputs: torch.Tensor) -> torch.Tensor:
        """Return the one output of each row that `outputs` names. Of a wide last layer, no other is worked out."""
        weight, bias = self.output_layer()
        if weight.shape[-1] < _SPARSE_FROM or len(self.weights) == 1:
            return self(values).gather(-1, outputs)[..., 0]
        hidden, columns = self._through(len(self.weights) - 1, values, EVERY_SERVER).relu(), outputs.transpose(1, 2)
        own_weights = weight.gather(2, columns.expand(-1, weight.shape[1], -1)).transpose(1, 2)
        values = (hidden * own_weights).sum(dim=-1) + bias.gather(2, columns)[:, 0]
        return values.sigmoid() if self.sigmoid else values

    def _through(self, layers: int, values: torch.Tensor, servers: slice) -> torch.Tensor:
        """Return what the first so many layers give, before their last activation."""
        for layer, weight, bias in zip(range(layers), self.weights, self.biases, strict=False):
            if servers != EVERY_SERVER:  # Even a full slice would cost a copy of each gradient.
                weight, bias = weight[servers], bias[servers]
            wide = values.shape[-1] >= _SPARSE_FROM
            if wide and layer:
                values, weight = _without_silent_units(values, weight)
            if wide and layer == 0 and values.is_cpu and not values.requires_grad:
                values = sparse_product(values, weight) + bias
            else:
                values = torch.baddbmm(bias, values.relu() if layer else values, weight)
        return values

    def common_layers(self) -> list[nn.Parameter]:
        """Return the parameters of every layer but the last."""
        return [*list(self.weights)[:-1], *list(self.biases)[:-1]]

    def output_layer(self) -> list[nn.Parameter]:
        """Return the parameters of the last layer."""
        return [self.weights[-1], self.biases[-1]]

    def layers(self, with_output: bool) -> list[nn.Parameter]:
        """Return the parameters of the common layers, and then perhaps those of the last one."""
        return self.common_layers() + (self.output_layer() if with_output else [])


def _without_silent_units(values: torch.Tensor, weight: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Leave out the units that no row activates. At the thesis's step size, most of a wide layer soon falls silent."""
    (active,) = (values.detach().amax(dim=(0, 1)) > 0).nonzero(as_tuple=True)
    if not 0 < len(active) < 0.75 * values.shape[-1]:
        return values, weight
    return values.index_select(2, active), weight.index_select(1, active)
