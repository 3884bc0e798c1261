"""Several networks of one shape, computed together."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from edgemarl.compiled import kernel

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
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            if servers != EVERY_SERVER:  # Even a full slice would cost a copy of each gradient.
                weight, bias = weight[servers], bias[servers]
            wide = values.shape[-1] >= _SPARSE_FROM
            if wide and layer:
                values, weight = _without_silent_units(values, weight)
            if wide and layer == 0:
                values = _SparseInputs.apply(values, weight) + bias  # type: ignore[no-untyped-call]
            else:
                values = torch.baddbmm(bias, values.relu() if layer else values, weight)
        return values.sigmoid() if self.sigmoid else values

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


class _SparseInputs(torch.autograd.Function):
    """A first layer whose work follows the inputs that are not zero. The inputs themselves get no gradient."""

    @staticmethod
    def forward(context: Any, inputs: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
        context.save_for_backward(inputs)
        return _sparse_product(inputs, weight.detach())

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[None, torch.Tensor]:
        return None, _sparse_product(context.saved_tensors[0].transpose(1, 2), gradient)


def _sparse_product(sparse: torch.Tensor, dense: torch.Tensor) -> torch.Tensor:
    """Return `sparse @ dense`, each of its rows as a weighted sum of the few rows of `dense` that it names."""
    named, starts, values = (torch.from_numpy(part).to(dense.device) for part in _entries(sparse.numpy(force=True)))
    sums = nn.functional.embedding_bag(named, dense.flatten(0, 1), starts, mode="sum", per_sample_weights=values)
    return sums.view(*sparse.shape[:2], -1)


@kernel
def _entries(sparse: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[Any]]:
    """Return the columns that are not zero, numbered across the servers, where each row's start, and their values."""
    servers, rows, width = sparse.shape
    named, values = np.empty(sparse.size, np.int64), np.empty(sparse.size, sparse.dtype)
    starts, count = np.empty(servers * rows, np.int64), 0
    for server in range(servers):
        for row in range(rows):
            starts[server * rows + row] = count
            for column in range(width):  # A zero is written and then overwritten, which is faster than a branch.
                value = sparse[server, row, column]
                named[count], values[count] = server * width + column, value
                count += value != 0
    return named[:count], starts, values[:count]
