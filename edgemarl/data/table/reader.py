"""The table reader that is under request logs, trajectories and catalogues."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgemarl.data.digests import sha256
from edgemarl.data.memory import TableInMemory
from edgemarl.data.report import ReadReport
from edgemarl.data.table import source
from edgemarl.data.table.columns import BYTES, Columns, hint
from edgemarl.data.table.layout import Layout, find_layout
from edgemarl.data.table.rows import Block, data_blocks
from edgemarl.data.table.times import CLOCK, Times
from edgemarl.data.table.typed import typed_blocks, typed_layout
from edgemarl.data.table.values import AmbiguousError, Column, Labels, Numbers, mask
from edgemarl.data.text import is_binary, storable_name
from edgemarl.errors import InputError

TIME_NAMES = (
    "timestamp ts t datetime unixtime unixtimestamp epoch epochtime clocktime realtime eventtime requesttime reqtime "
    "arrivaltime accesstime logtime gpstime createdat recordedat timestep timesteptime"
)
Complete = Callable[[str, Layout, dict[str, int]], dict[str, int]]
"""A reader's own rule: from a file's name, its layout and the columns found, the index of each column to read."""

_LABELS = ("id", "client", "server", "source", "target")
_NO_VALUE = ["", "-", "?", "\\N", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "NaN", "NaT", "<NA>"] + [
    spelling(word) for word in ("na", "n/a", "#n/a", "nan", "null", "none") for spelling in (str, str.upper, str.title)
]


class Table:
    """Gathers the rows of one or more files into one array for each role, and counts what is dropped.

    Args:
        path: The file or folder that the user named, or the table that they gave.
        columns: The user's settings.
        counts_bytes: Whether sizes are numbers of bytes, unless the header or the user gives another unit.
        gaps_allowed: Whether a row without a value is dropped. If not, it is an error.
    """

    def __init__(
        self, path: Path | TableInMemory, columns: Columns, *, counts_bytes: bool = False, gaps_allowed: bool = True
    ) -> None:
        self.path = path
        self.columns = columns
        self.gathered: dict[str, Column] = {}
        self.used: dict[str, str] = {}
        self.units: dict[str, str | None] = {}
        self.dropped: Counter[str] = Counter()
        self._counts_bytes = counts_bytes
        self._gaps_allowed = gaps_allowed
        self._kept: list[NDArray[np.bool_]] = []

    def read(self, file: Path, complete: Complete) -> Iterator[Block]:
        """Yield the blocks of a delimited text file, for `add`."""
        if is_binary(source.first_bytes(file)):
            raise InputError(f"{file} is not a text table; save it as CSV")
        texts = source.text_blocks(file)
        first = next(texts, ("", True))
        layout = find_layout(str(file), first[0], self.columns)
        if layout is None and not first[1]:
            raise InputError(f"{file} has no row in its first {source.CHUNK_BYTES // 2**20} MiB; remove that part")
        if layout is None or not layout.sample:
            return
        indices = self._choose(file, layout, complete)
        self.dropped["title line"] += layout.titles
        yield from data_blocks(str(file), chain([first], texts), layout, indices, self.columns, self.dropped)

    def read_typed(
        self, where: object, batches: Iterator[pa.RecordBatch], named: bool, complete: Complete
    ) -> Iterator[Block]:
        """Yield the blocks of a table whose columns have types, for `add`. Unless it is `named`, it has no header."""
        if (first := next(batches, None)) is not None:
            self.columns.options["decimal"] = self.columns.options.get("decimal", ".")
            indices = self._choose(where, typed_layout(first, named), complete)
            yield from typed_blocks(str(where), chain([first], batches), indices)

    def _choose(self, file: object, layout: Layout, complete: Complete) -> dict[str, int]:
        indices = _settle_date(file, layout, self.columns.assign(str(file), layout.header, layout.width), self.columns)
        indices = complete(str(file), layout, indices)
        names = dict(enumerate(layout.header))
        self.declare(
            file,
            {role: names.get(index) or f"column {index + 1}" for role, index in indices.items()},
            {role: layout.units.get(index) for role, index in indices.items()},
            layout.delimiter,
        )
        return indices

    def declare(self, file: object, used: dict[str, str], units: Mapping[str, str | None], delimiter: str) -> None:
        """Announce the columns of the file whose blocks come next."""
        units = {role: self.columns.options.get(f"{role}_unit") or units.get(role) for role in used}
        if self.used and units != self.units:
            raise InputError(f"{file} has other columns or units than the files before it; move it out of the folder")
        if self.used:
            return
        self.used, self.units = used, units
        for role in sorted(used.keys() - {"date"}):
            whole = self._counts_bytes and role == "size" and BYTES.get(units[role] or "b", 1) == 1
            numbers = Numbers(self.columns.options.get("decimal"), delimiter, whole)
            times = Times(numbers, self.columns.options.get("date_order"))
            self.gathered[role] = Labels() if role in _LABELS else times if role == "time" else numbers

    def add(self, block: Block) -> None:
        """Parse a block's cells."""
        keep = np.ones(len(block.lines), bool)
        gaps = {role: pc.is_in(cells, pa.array(_NO_VALUE)) for role, cells in block.cells.items()}
        cells = {role: pc.if_else(gaps[role], None, block.cells[role]) for role in gaps}
        if "date" in cells:
            cells["time"] = pc.binary_join_element_wise(cells.pop("date"), cells["time"], " ")
        # A request from an unknown client is still a request. The log's reader decides about one without a server.
        for role in sorted(cells.keys() - {"client", "server"}):
            gap = mask(cells[role].is_null())
            if gap.any() and not self._gaps_allowed:
                raise InputError(f"{block.place(int(gap.argmax()))}: the {role} is missing; fill it in")
            self._drop(keep, gap, f"no {role}")
        for role in sorted(cells):
            try:
                faults = self.gathered[role].add(cells[role])
            except AmbiguousError as error:
                raise _cell_error(block, role, cells[role], error.row or 0, str(error)) from None
            for fault, rows in faults.items():
                if (rows & keep).any() and self.columns.options.get("bad_rows") != "drop":
                    advice = f"{fault}. Correct it, or leave such rows out with {hint(bad_rows='drop')}"
                    raise _cell_error(block, role, cells[role], int((rows & keep).argmax()), advice)
                self._drop(keep, rows, f"unreadable {role}")
        self._kept.append(keep)

    def finish(self) -> dict[str, NDArray[Any]]:
        """Return the values of the rows that were kept."""
        keep = np.concatenate([np.zeros(0, bool), *self._kept])
        self._require_rows(keep)
        values = {}
        for role, column in self.gathered.items():
            try:
                values[role] = column.finish() if keep.all() else column.finish()[keep]
            except AmbiguousError as error:
                raise InputError(f"{self.path}: the {role} column {error}") from None
        pa.default_memory_pool().release_unused()
        return values

    def discard(self, values: dict[str, NDArray[Any]], rows: NDArray[np.bool_], reason: str) -> None:
        """Take `rows` out of each of `values`, and count them as dropped."""
        if rows.any():
            self.dropped[reason] += int(rows.sum())
            self._require_rows(~rows)
            for role in values:
                values[role] = values[role][~rows]

    def report(self, files: Sequence[Path], rows: int) -> ReadReport:
        """Return the record of what was read from `files`."""
        if isinstance(self.path, TableInMemory):
            name, digest = str(self.path), self.path.sha256
        else:  # A name may hold bytes that are not text, which JSON cannot store.
            name, digest = storable_name(self.path.name or self.path.resolve().name), sha256(self.path, files)
        return ReadReport(
            file=name,
            sha256=digest,
            columns=dict(sorted(self.used.items())),
            rows=rows,
            dropped=dict(sorted((+self.dropped).items())),
        )

    def _drop(self, keep: NDArray[np.bool_], rows: NDArray[np.bool_], reason: str) -> None:
        self.dropped[reason] += int((keep & rows).sum())
        keep &= ~rows

    def _require_rows(self, keep: NDArray[np.bool_]) -> None:
        if keep.any():
            return
        reasons = ", ".join(f"{reason}: {count:,}" for reason, count in (+self.dropped).items())
        message = f"{self.path} has no usable rows" + (f" ({reasons})" if reasons else "")
        if self.dropped["no size"] or self.dropped["size of zero or less"]:
            message += f"; to do without sizes, set {hint(size='none')}"
        raise InputError(message)


def require(where: str, layout: Layout, indices: Mapping[str, int], *roles: str) -> None:
    """Raise unless each of `roles` has a column."""
    missing = [role for role in roles if role not in indices]
    if not missing:
        return
    shown = ", ".join(f'"{_shorten(cell)}"' for cell in (layout.header or layout.sample[0])[:12])
    free = [index + 1 for index in range(layout.width + len(missing)) if index not in indices.values()]
    raise InputError(
        f"{where}: found no column for {' and '.join(missing)} {'among' if layout.header else 'in rows like'} {shown}. "
        f"Give header names or positions, as in {hint(**dict(zip(missing, free, strict=False)))}"
    )


def _settle_date(file: object, layout: Layout, indices: dict[str, int], columns: Columns) -> dict[str, int]:
    """Let a date column stand in for a missing time, or join a time of day. Beside full times it adds nothing."""
    if "date" not in indices:
        return indices
    date = indices.pop("date")
    if "time" not in indices:
        return indices | {"time": date} if "time" in columns.usual else indices
    times = layout.column(indices["time"])
    if any(re.match(CLOCK, cell) for cell in times):
        return indices | {"date": date}
    if all(re.fullmatch(r"\d{1,6}([.,]\d+)?", cell) for cell in times):
        raise InputError(
            f"{file}: the times may start again on each date. Write them like 13:45:00, or use only one of the two "
            f"columns: {hint(date='none')} or {hint(time='none')}"
        )
    return indices


def _cell_error(block: Block, role: str, cells: pa.Array, row: int, fault: str) -> InputError:
    return InputError(f'{block.place(row)}: {role} "{_shorten(cells[row].as_py())}" {fault}')


def _shorten(cell: str) -> str:
    printable = "".join(character if character.isprintable() else "?" for character in cell[:40])
    return printable + "..." * (len(cell) > 40)
