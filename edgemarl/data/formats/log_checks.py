"""Holds the way that a request log was read against its data, and words a warning wherever the two disagree."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgemarl.data.table.columns import Columns, asking, hint, name_key, shown_cell
from edgemarl.data.table.contents import Block
from edgemarl.data.table.layout import Layout
from edgemarl.data.table.reader import TableReader
from edgemarl.data.table.rules import WATCHED
from edgemarl.data.table.times import Times

_WATCHED_NAMES = {
    "operation": "op operation opcode optype method csmethod requestmethod httpmethod verb iotype rw command cmd",
    "count": "count opcount requestcount requests numrequests views viewcount repeats",
    "query": "csuriquery query querystring args",
}
_READS = {"get", "gets", "get_lease", "r", "read", "28"}  # The last is SCSI's code.
_FEWEST_ROWS = 20
_NOTABLE_SHARE = 0.01
_MOST_TALLIED = 1000


def like_timestamps(numbers: Sequence[float] | NDArray[Any]) -> bool:
    """Tell whether numbers could all be Unix times from 1990 to 2040, in seconds or a finer unit."""
    if not len(numbers):
        return False
    return any(6.3e8 * scale < np.min(numbers) and np.max(numbers) < 2.2e9 * scale for scale in (1, 1e3, 1e6, 1e9))


class ColumnTally:
    """Tallies the columns that change what a row means, where nothing else reads them."""

    def __init__(self) -> None:
        self.tallies: dict[str, Counter[str]] = {kind: Counter() for kind in _WATCHED_NAMES}
        self.names: dict[str, str] = {"operation": "op"}

    def choose(self, layout: Layout, indices: dict[str, int], columns: Columns) -> dict[str, int]:
        """Return the columns to watch, beside the `indices` that are read."""
        settled = {
            "operation": columns.keeps_all_rows,
            "count": "count" in columns.given,
            "query": "id" in columns.given,
        }
        found = {}
        for index in set(range(layout.width)) - set(indices.values()):
            name = layout.header[index] if index < len(layout.header) else str(index + 1)
            for kind, names in _WATCHED_NAMES.items():
                by_values = kind == "operation" and layout.mostly(index, "(?i)r|w|read|write|gets?|set|put|post")
                if not settled[kind] and (by_values or name_key(name.rpartition(".")[2]) in names.split()):
                    found[f"{WATCHED}+{kind}"], self.names[kind] = index, name
        return found

    def look(self, block: Block) -> None:
        """Take the watched cells out of a block."""
        for kind, tally in self.tallies.items():
            if (cells := block.cells.pop(f"{WATCHED}+{kind}", None)) is not None and len(tally) < _MOST_TALLIED:
                values, counts = pc.value_counts(cells).flatten()
                tally.update(dict(zip(values.to_pylist(), counts.to_pylist(), strict=True)))

    def warnings(self, id_column: str) -> Iterator[str]:
        """Yield a warning for each watched column that would change the requests."""
        operations, counts, queries = (self.tallies[kind] for kind in _WATCHED_NAMES)
        reads = [value for value in operations if value.lower() in _READS]
        if _others(operations, reads or [value for value, _ in operations.most_common(1)]):
            name = self.names["operation"]
            shares = ", ".join(f"{shown_cell(value)}: {count:,}" for value, count in operations.most_common(5))
            wanted = json.dumps(reads) if reads else "[VALUE, ...]"
            yield (
                f'every row counts as a request, whatever its "{shown_cell(name)}" ({shares}). To keep reads only, set '
                f"columns={{only={{{json.dumps(name)}={wanted}}}}}; to keep all rows, {hint(only='all')}"
            )
        if _others(counts, ["1", "1.0", ""]):
            name = self.names["count"]
            yield (
                f'each row counts as one request, though it has a column "{shown_cell(name)}". If that says how often '
                f"it was made, set {hint(count=name)}; if not, {hint(count='none')}"
            )
        if _others(queries, ["-", ""]):
            both = json.dumps([id_column, self.names["query"]])
            yield (
                f'requests that differ only in "{shown_cell(self.names["query"])}" count as one object. To tell them '
                f"apart, set columns={{id={both}}}; if they are one, {hint(id=id_column)}"
            )


def _others(tally: Counter[str], usual: list[str]) -> bool:
    return tally.total() - sum(tally[value] for value in usual) > _NOTABLE_SHARE * tally.total()


def ignored_sizes(table: TableReader) -> Iterator[str]:
    """Yield a warning if a column that is not read seems to hold a size, or a part of one."""
    unused = (index for index in range(len(table.layout.header)) if index not in table.indices.values())
    words = ("keysize", "keylength", "keylen") if "size" in table.used else ("size", "bytes", "length")
    for index in unused if "size" not in table.columns.given else ():
        name = table.layout.header[index]
        if any(word in name_key(name) for word in words) and table.layout.mostly(index, r"\d[\d.,]*"):
            size = json.dumps([name, table.used["size"]] if "size" in table.used else name)
            yield (
                f'the column "{shown_cell(name)}" is not counted in the objects\' sizes. If it should be, set '
                f"columns={{size={size}}}; if not, {hint(size=table.used.get('size', 'none'))}"
            )
            return


def odd_times(table: TableReader, time: NDArray[Any]) -> Iterator[str]:
    """Yield a warning if times, in the file's order, are small numbers that go up and down as durations do."""
    if "time" not in table.gathered or cast(Times, table.gathered["time"]).dated or "time" in table.columns.given:
        return
    falls, changes = np.count_nonzero(time[1:] < time[:-1]), np.count_nonzero(time[1:] != time[:-1])
    if len(time) >= _FEWEST_ROWS and falls > 0.35 * changes > 2 and np.median(time) < 1e7:
        yield (
            f'the requests are sorted by "{table.used["time"]}", which goes up and down like a duration. Name the '
            f"column of times with {asking('time')}, or keep the file's order with {hint(time='none')}. "
            + _columns(table)
        )


def odd_objects(table: TableReader, objects: NDArray[np.int32], sizes: NDArray[np.int64] | None) -> Iterator[str]:
    """Yield a warning if almost no id repeats, and one if the sizes look like timestamps."""
    distinct = int(objects.max()) + 1
    if len(objects) >= _FEWEST_ROWS and distinct > 0.98 * len(objects):
        yield (
            f"its {len(objects):,} requests ask for {distinct:,} different objects, so a cache can hardly hit. If "
            f'"{table.used["id"]}" does not name the objects, choose with {asking("id")}. {_columns(table)}'.strip()
        )
    if sizes is not None and like_timestamps(sizes):
        last = np.empty(distinct, sizes.dtype)
        last[objects] = sizes
        if np.count_nonzero(sizes != last[objects]) > 0.5 * (len(objects) - distinct):
            yield (
                f'the sizes in "{table.used["size"]}" look like timestamps. If they are, name the columns with '
                f'{asking("time", "size")}, where the size may be "none". {_columns(table)}'.strip()
            )


def _columns(table: TableReader) -> str:
    return f"The columns are: {table.layout.listing()}" if table.layout.width else ""
