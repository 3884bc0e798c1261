"""A hidden layer for many candidates and few units, where a general matrix product runs at a fraction of its speed."""

from typing import Any

import numpy as np
import torch
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray
from torch import nn

from edgemarl.compiled import lean_kernel

# The sums of a tile fill twelve of the processor's sixteen vector registers.
_TILE_ROWS, _TILE_UNITS = 6, 16

_Floats = NDArray[np.float32]


def relu_layer(layer: nn.Linear, inputs: torch.Tensor) -> torch.Tensor:
    """Return `relu(layer(inputs))`, from a compiled kernel where no gradient is needed."""
    if torch.is_grad_enabled() or not inputs.is_cpu or len(inputs) < _TILE_ROWS or layer.out_features < _TILE_UNITS:
        return layer(inputs).relu_()
    outputs = np.empty((len(inputs), layer.out_features), np.float32)
    _write_tiles(inputs.numpy(), layer.weight.numpy().T.copy(), layer.bias.numpy(), outputs)
    return torch.from_numpy(outputs)


@lean_kernel
def _write_tiles(inputs: _Floats, weights: _Floats, biases: _Floats, outputs: _Floats) -> None:
    """Write the layer's outputs. Each sum takes the inputs in order, and the bias last."""
    rows, units = outputs.shape
    for row in range(0, rows, _TILE_ROWS):
        for unit in range(0, units, _TILE_UNITS):
            # The last tiles overlap those before them.
            _tile(inputs, weights, biases, outputs, min(row, rows - _TILE_ROWS), min(unit, units - _TILE_UNITS))


@intrinsic  # type: ignore[untyped-decorator]
def _tile(typing_context: Any, inputs: Any, weights: Any, biases: Any, outputs: Any, row: Any, unit: Any) -> Any:
    """Write one tile. Numba has no vector type, so this is given in the compiler's own terms."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), _TILE_UNITS)
        zeros, first_lane = vector([0.0] * _TILE_UNITS), ir.VectorType(cgutils.int32_t, _TILE_UNITS)(None)
        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{_TILE_UNITS}f32"
        )
        given = zip(signature.args[:4], arguments, strict=False)
        x, w, b, y = ((kind, context.make_array(kind)(context, builder, array)) for kind, array in given)
        first_row, first_unit = arguments[4:]
        rows = [builder.add(first_row, first_row.type(offset)) for offset in range(_TILE_ROWS)]

        def item(array: Any, *indices: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, *array, indices)

        def units_at(array: Any, *indices: Any) -> Any:
            return builder.bitcast(item(array, *indices, first_unit), vector.as_pointer())

        sums = [cgutils.alloca_once_value(builder, zeros) for _ in rows]
        with cgutils.for_range(builder, builder.extract_value(w[1].shape, 0)) as loop:
            weight = builder.load(units_at(w, loop.index), align=4)
            for row, total in zip(rows, sums, strict=True):
                value = builder.insert_element(zeros, builder.load(item(x, row, loop.index)), cgutils.int32_t(0))
                spread = builder.shuffle_vector(value, zeros, first_lane)
                builder.store(builder.call(multiply_add, [spread, weight, builder.load(total)]), total)
        bias = builder.load(units_at(b), align=4)
        for row, total in zip(rows, sums, strict=True):
            value = builder.fadd(builder.load(total), bias)
            active = builder.select(builder.fcmp_ordered("<", value, zeros), zeros, value)
            builder.store(active, units_at(y, row), align=4)

    return types.void(inputs, weights, biases, outputs, types.intp, types.intp), generate
