"""Lets columns that have types pass through the table reader as text, so that they mean what a CSV file would."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgemarl.data.memory import TableInMemory
from edgemarl.data.table import source
from edgemarl.data.table.columns import LABELS, base_role, hint
from edgemarl.data.table.contents import Block, Contents
from edgemarl.data.table.layout import Layout
from edgemarl.errors import InputError

BATCH_ROWS = 2**16
SAMPLE_ROWS = 100
_MAX_BATCH_BYTES = 2**29

_Batches = Callable[[list[int]], Iterator[list[pa.Array]]]


def typed_contents(where: str, first: pa.Table, named: bool, batches: _Batches) -> Contents:
    """Return the contents of a table that starts with `first`. `batches` yields the columns at some indices."""

    def blocks(indices: Mapping[str, int]) -> Iterator[Block]:
        rows = size = 0
        for batch in batches(list(indices.values())):
            cells = {role: _cells(where, role, column) for role, column in zip(indices, batch, strict=True)}
            yield Block(where, cells, rows + 1 + np.arange(len(batch[0])), "row")
            rows, size = rows + len(batch[0]), size + sum(column.nbytes for column in cells.values())
            source.check_rows(where, rows)
            if size > source.MAX_BYTES:
                raise source.too_large(where)

    layout = Layout.of_columns([_shown(column) for column in first.slice(0, SAMPLE_ROWS).columns])
    return Contents(layout.with_header(first.schema.names) if named else layout, blocks)


def in_memory(table: TableInMemory) -> Contents:
    """Return the contents of an array or a data frame."""

    def batches(indices: list[int]) -> Iterator[list[pa.Array]]:
        return ([batch.column(index) for index in indices] for batch in table.columns.to_batches(BATCH_ROWS))

    return typed_contents(str(table), table.columns, table.named, batches)


def _cells(where: str, role: str, column: pa.Array) -> pa.Array:
    role = base_role(role)
    if pa.types.is_dictionary(column.type):
        # A small file can repeat a long value millions of times.
        has_length = column.dictionary.type in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
        lengths = pc.binary_length(column.dictionary).take(column.indices) if has_length else pa.array([0])
        if (pc.sum(lengths).as_py() or 0) > _MAX_BATCH_BYTES:
            raise InputError(f"{where}: the values of the {role} column are thousands of bytes long; choose another")
        column = column.dictionary_decode()
    if pa.types.is_floating(column.type) and role in LABELS:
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
