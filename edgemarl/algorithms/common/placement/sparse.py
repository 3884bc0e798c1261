"""A first layer whose work follows the inputs that are not zero."""

from typing import Any

import numpy as np
import torch
from numba.extending import intrinsic
from numpy.typing import NDArray

from edgemarl.compiled import kernel, lean_kernel

_Entries = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[Any]]


def sparse_product(inputs: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
    """Return `inputs @ weight` for each server, on the CPU. Only `weight` gets a gradient."""
    return _SparseProduct.apply(inputs, weight)  # type: ignore[no-untyped-call]


class _SparseProduct(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, inputs: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
        servers, rows, context.width = inputs.shape
        context.entries = row, column, value = _entries(inputs.numpy(force=True))
        sums = weight.new_zeros(servers, rows, weight.shape[-1])
        _add_rows(_table(sums), row, _table(weight), column, value)
        return sums

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[None, torch.Tensor]:
        row, column, value = context.entries
        sums = gradient.new_zeros(len(gradient), context.width, gradient.shape[-1])
        table = _table(gradient)
        active = np.flatnonzero(table.any(axis=0))
        if 4 * len(active) > table.shape[1]:
            _add_rows(_table(sums), column, table, row, value)
        else:  # Most units are silent, so it pays to gather the others.
            narrow = np.zeros((len(gradient) * context.width, len(active)), table.dtype)
            _add_rows(narrow, column, table.take(active, axis=1), row, value)
            _put_columns(_table(sums), active, narrow)
        return None, sums


def _table(stacked: torch.Tensor) -> NDArray[Any]:
    """Return the rows of all servers, one after another."""
    return stacked.detach().contiguous().flatten(0, 1).numpy()


@kernel
def _entries(sparse: NDArray[Any]) -> _Entries:
    """Return the row, column and value of each entry that is not zero. Both are numbered across the servers."""
    servers, rows, width = sparse.shape
    at_row, at_column = np.empty(sparse.size, np.int32), np.empty(sparse.size, np.int32)
    values, count = np.empty(sparse.size, sparse.dtype), 0
    for server in range(servers):
        for row in range(rows):
            first = count
            for column in range(width):  # A zero is written and then overwritten, which is faster than a branch.
                value = sparse[server, row, column]
                at_column[count], values[count] = server * width + column, value
                count += value != 0
            at_row[first:count] = server * rows + row
    return at_row[:count], at_column[:count], values[:count]


@intrinsic  # type: ignore[untyped-decorator]
def _fma(typing: Any, factor: Any, value: Any, total: Any) -> Any:
    """`factor * value + total`, rounded once, as torch computes it."""
    return total(factor, value, total), lambda context, builder, signature, arguments: builder.fma(*arguments)


@lean_kernel
def _add_rows(
    sums: NDArray[Any], to: NDArray[np.int32], table: NDArray[Any], taken: NDArray[np.int32], factors: NDArray[Any]
) -> None:
    """Add `factors[i] * table[taken[i]]` to `sums[to[i]]`, for each `i` in turn."""
    entry = 0
    while entry < len(to):
        total, a, factor_a = sums[to[entry]], table[taken[entry]], factors[entry]
        if entry + 3 < len(to) and to[entry] == to[entry + 1] == to[entry + 2] == to[entry + 3]:
            # Four rows in one pass read and write their sum only once.
            b, c, d = table[taken[entry + 1]], table[taken[entry + 2]], table[taken[entry + 3]]
            factor_b, factor_c, factor_d = factors[entry + 1], factors[entry + 2], factors[entry + 3]
            for unit in range(len(total)):
                half = _fma(factor_b, b[unit], _fma(factor_a, a[unit], total[unit]))
                total[unit] = _fma(factor_d, d[unit], _fma(factor_c, c[unit], half))
            entry += 4
        else:
            for unit in range(len(total)):
                total[unit] = _fma(factor_a, a[unit], total[unit])
            entry += 1


@lean_kernel
def _put_columns(wide: NDArray[Any], columns: NDArray[np.intp], narrow: NDArray[Any]) -> None:
    for row in range(len(wide)):
        for place, column in enumerate(columns):
            wide[row, column] = narrow[row, place]
