"""Lets columns that have types pass through the table reader as text, so that they mean what a CSV file would."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgemarl.data.table.columns import hint
from edgemarl.data.table.layout import Layout
from edgemarl.data.table.rows import Block
from edgemarl.errors import InputError

BATCH_ROWS = 2**16
_SAMPLE_ROWS = 100


def typed_layout(first: pa.RecordBatch, named: bool) -> Layout:
    """Return the layout of a table that starts with this batch."""
    columns = [_shown(column) for column in first.slice(0, _SAMPLE_ROWS).columns]
    layout = Layout(",", first.num_columns, [list(row) for row in zip(*columns, strict=True)], 0)
    return layout.with_header(first.schema.names) if named else layout


def typed_blocks(where: str, batches: Iterable[pa.RecordBatch], indices: Mapping[str, int]) -> Iterator[Block]:
    """Yield the cells of the columns at `indices`."""
    rows = 0
    for batch in batches:
        cells = {role: _cells(where, role, batch.column(index)) for role, index in indices.items()}
        yield Block(where, cells, rows + 1 + np.arange(batch.num_rows), "row")
        rows += batch.num_rows


def _cells(where: str, role: str, column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_floating(column.type) and role not in ("time", "size", "x", "y"):
        exact = 2.0 ** (np.finfo(f"f{column.type.byte_width}").nmant + 1)
        if (pc.max(pc.abs(column.cast(pa.float64()))).as_py() or 0) > exact:
            raise InputError(
                f"{where}: the {role} column holds large floating-point numbers, which are rounded, so different "
                "values look alike; give it as integers or text"
            )
    try:
        return pc.utf8_trim_whitespace(_as_text(column)).fill_null("")
    except pa.ArrowException:
        raise InputError(
            f"{where}: the {role} column holds {column.type}; give numbers or text, or set {hint(**{role: 'none'})}"
        ) from None


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        return column.cast(pa.timestamp("us"), safe=False).cast(pa.string())
    if pa.types.is_floating(column.type):
        # Arrow writes large whole numbers with an exponent, which looks like a spreadsheet's rounding.
        column = column.cast(pa.float64())
        whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**63))
        return pc.if_else(
            whole, pc.if_else(whole, column, 0).cast(pa.int64(), safe=False).cast(pa.string()), column.cast(pa.string())
        )
    return column.cast(pa.string())


def _shown(column: pa.Array) -> list[str]:
    try:
        return _as_text(column).fill_null("").to_pylist()
    except pa.ArrowException:  # Such a column does no harm unless it is used.
        return [str(value) for value in column.to_pylist()]
