"""Copies an array, a data frame or a dict of columns into Arrow. No library of data frames is imported."""

import hashlib
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from edgemarl.data.memory import TableInMemory
from edgemarl.data.table import source
from edgemarl.errors import InputError, shortened


def table_in_memory(key: str, value: Any) -> TableInMemory:
    """Return a copy of the table that a user gave as `key`."""
    try:
        columns = _columns(value)
        arrays = [_as_arrow(values) for _, values in columns]
        table = pa.table(arrays, names=[str(name) for name, _ in columns]).combine_chunks()
    except (pa.ArrowException, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{key} is neither a path nor a table: {shortened(error)}") from None
    if not 0 < table.num_rows <= source.MAX_ROWS:
        raise InputError(f"{key} has {table.num_rows:,} rows, but it should have 1 to {source.MAX_ROWS:,}")
    # The table is read when it is first needed, and by then the user's own arrays may have changed.
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    copy = sink.getvalue()
    named = any(isinstance(name, str) for name, _ in columns)
    return TableInMemory(pa.ipc.open_stream(copy).read_all(), named, hashlib.sha256(copy).hexdigest())


def _columns(value: Any) -> list[tuple[object, Any]]:
    """Return each column with its name, or else with its position."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.DataFrame | pandas.Series):
        columns = list(value.items()) if value.ndim == 2 else [(0, value)]
        return _with_index(columns, value.index)
    if isinstance(value, Mapping):
        return list(value.items())
    if hasattr(value, "__arrow_c_stream__"):
        stream = pa.chunked_array(value)
        is_table = pa.types.is_struct(stream.type)
        return list(zip(stream.type.names, stream.flatten(), strict=True)) if is_table else [(0, stream)]
    if isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
        return [(name, [row.get(name) for row in value]) for name in dict.fromkeys(k for row in value for k in row)]
    array = np.array(value, object) if isinstance(value, list | tuple) else np.asanyarray(value)
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2) or (array.ndim == 2 and array.shape[1] > 100):
        raise ValueError(f"its shape is {array.shape}, but it should have one row for each request, and few columns")
    return list(enumerate([array] if array.ndim == 1 else array.T))


def _with_index(columns: list[tuple[object, Any]], index: Any) -> list[tuple[object, Any]]:
    """Add the levels of a data frame's index that have a name, or hold times. Row numbers say nothing."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    extra = [(level.name or "time", level) for level in levels if level.name or level.dtype.kind == "M"]
    extra = [(name, level) for name, level in extra if name not in dict(columns)]
    lone_ids = extra and len(columns) == 1 and not isinstance(columns[0][0], str)
    return [*([("id", columns[0][1])] if lone_ids else columns), *extra]


def _as_arrow(values: Any) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, str | bytes):
        raise ValueError(f"the column {values!r:.40} is one text, and not a list of values")
    try:
        return pa.array(
            values if hasattr(values, "isna") or not hasattr(values, "__array__") else np.asanyarray(values),
            from_pandas=True,
        )
    except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):  # Numbers among text, or beyond 64 bits.
        return pa.array([None if value is None else str(value) for value in values], pa.string())
