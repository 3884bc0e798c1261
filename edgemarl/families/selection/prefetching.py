"""Asks the processor for the records that a replay will soon need.

With a million objects the caches' records outgrow the processor's own, and a replay would mostly wait for memory.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from edgemarl.compiled import inlined_kernel

# Requests between the stages of following a file to its copy, and that to its neighbours.
_STAGE = 12
# The records of fewer files stay in the processor's cache.
_FEWEST_FILES = 2**16


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Hint that `array[index]` will be read. It changes no result, whatever the index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.gep(data, [context.cast(builder, arguments[1], index, types.intp)])
        hint = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        # For reading, into every level, as data.
        options = [cgutils.int32_t(option) for option in (0, 3, 1)]
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], hint)
        builder.call(function, [builder.bitcast(place, cgutils.voidptr_t), *options])

    return types.void(array, index), generate


@inlined_kernel
def prefetch(
    files: NDArray[np.int32], row: int, servers: int, copies: NDArray[Any], first_copy: NDArray[np.uint32]
) -> None:
    """Fetch ahead for the requests from `row` of a trace on, and for each server's next eviction."""
    if not len(files) or len(first_copy) < _FEWEST_FILES:
        return
    for ahead in range(row, min(row + servers, len(files) - 2 * _STAGE)):
        _prefetch(first_copy, files[ahead + 2 * _STAGE])
        _prefetch(copies, first_copy[files[ahead + _STAGE]])
        record = copies[first_copy[files[ahead]]]
        for linked in (record.newer, record.older, record.sibling):
            _prefetch(copies, linked)
    for server in range(servers):
        oldest = copies[copies[server].newer]
        _prefetch(copies, oldest.newer)
        _prefetch(first_copy, oldest.file)
