"""The table reader that is under request logs, trajectories, catalogues and edge lists."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgemarl.data.digests import sha256
from edgemarl.data.memory import TableInMemory
from edgemarl.data.report import FILTERED, ReadReport
from edgemarl.data.table.cells import NO_VALUE, joined, spellings
from edgemarl.data.table.columns import BYTES, FILTER, LABELS, MEND_OR_DROP, Columns, base_role, hint, shown_cell
from edgemarl.data.table.contents import Block, Contents, InputFile
from edgemarl.data.table.fields import TYPED
from edgemarl.data.table.layout import Layout
from edgemarl.data.table.rows import delimited
from edgemarl.data.table.rules import WATCHED, Rules, settle_date
from edgemarl.data.table.times import Times
from edgemarl.data.table.typed import in_memory
from edgemarl.data.table.values import AmbiguousError, Column, Labels, Numbers, mask
from edgemarl.data.text import storable_name
from edgemarl.errors import InputError

TIME_NAMES = (
    "timestamp ts t datetime unixtime unixtimestamp epoch epochtime clocktime realtime eventtime requesttime reqtime "
    "arrivaltime accesstime logtime gpstime createdat recordedat timestep timesteptime"
)


class TableReader:
    """Gathers the rows of one or more files into one array for each role, and counts what is dropped.

    Args:
        path: The file or folder that the user named, or the table that they gave.
        columns: The user's settings.
        counts_bytes: Whether sizes are numbers of bytes, unless the header or the user gives another unit.
        gaps_allowed: Whether a row without a value is dropped. If not, it is an error.

    Attributes:
        columns: The user's settings, with those of a known layout once a file is being read.
        stated: The user's settings alone.
        layout: That file's layout.
        indices: The index of each role's column in it.
        warnings: What may have been misread, each as the rest of a sentence after the file's name.
    """

    def __init__(
        self, path: Path | TableInMemory, columns: Columns, *, counts_bytes: bool = False, gaps_allowed: bool = True
    ) -> None:
        self.path = path
        self.columns = self.stated = columns
        self.layout, self.indices = Layout.of_columns([]), dict[str, int]()
        self.warnings: list[str] = []
        self.gathered: dict[str, Column] = {}
        self.used: dict[str, str] = {}
        self.units: dict[str, str | None] = {}
        self.dropped: Counter[str] = Counter()
        self._counts_bytes = counts_bytes
        self._gaps_allowed = gaps_allowed
        self._kept: list[NDArray[np.bool_]] = []

    def read(self, file: Path | TableInMemory, rules: Rules) -> Iterator[Block]:
        """Yield the blocks of a file or of a table in memory, for `add`."""
        if isinstance(file, TableInMemory):
            contents: Contents | None = in_memory(file)
        else:
            opened = InputFile(file, self.stated, self.dropped)
            contents = next(filter(None, (parse(opened) for parse in (*rules.formats, delimited))), None)
        if contents is None or not contents.layout.sample:
            return
        layout, defaults = rules.recognise(contents.layout, self.stated)
        self.layout, self.columns = layout, self.stated.with_defaults(defaults)
        indices = self.columns.assign(str(file), layout.header, layout.width, layout.sample)
        self.indices = indices = rules.complete(str(file), layout, settle_date(file, layout, indices, self.columns))
        parsed = {role: index for role, index in indices.items() if base_role(role) not in (FILTER, WATCHED)}
        self.declare(
            file,
            {role: self.name_of(index) for role, index in parsed.items()},
            {role: layout.units.get(index) for role, index in parsed.items()},
            layout.delimiter,
        )
        yield from (kept for block in contents.blocks(indices) if len((kept := self._filtered(block)).lines))

    def name_of(self, index: int) -> str:
        """Return what to call a column of the file that is being read."""
        return dict(enumerate(self.layout.header)).get(index) or f"column {index + 1}"

    def names(self, role: str) -> pa.Array:
        """Return the texts that the numbers of a role such as "id" stand for."""
        return cast(Labels, self.gathered[role]).names

    def _refuse_unknown_units(self) -> None:
        """Refuse a header such as "size (TB)", whose numbers would be taken for bytes or metres."""
        for role, name in self.used.items():
            is_size = self._counts_bytes and base_role(role) == "size"
            is_length = role in ("x", "y") and "coordinates" not in self.stated.given
            if (is_size or is_length) and self.units[role] is None and name.endswith((")", "]")):
                usual, setting = ("bytes", hint(size_unit="b")) if is_size else ("metres", hint(coordinates="metres"))
                raise InputError(
                    f'{self.path}: "{shown_cell(name)}" has no known unit in its brackets. If it is in {usual}, set '
                    f"{setting}; otherwise convert the column"
                )

    def _filtered(self, block: Block) -> Block:
        keep = np.ones(len(block.lines), bool)
        for role, values in self.columns.only.items():
            cells = block.cells.pop(role)
            keep &= mask(pc.is_in(cells, pa.array(spellings(pc.unique(cells), values), cells.type)))
        self.dropped[FILTERED] += int((~keep).sum())
        return block if keep.all() else block.take(np.flatnonzero(keep))

    def declare(self, file: object, used: dict[str, str], units: Mapping[str, str | None], delimiter: str) -> None:
        """Announce the columns of the file whose blocks come next."""
        options = self.columns.options
        units = {role: options.get(f"{base_role(role)}_unit") or units.get(role) for role in used}
        if self.used and units != self.units:
            raise InputError(f"{file} has other columns or units than the files before it; move it out of the folder")
        if self.used:
            return
        self.used, self.units = used, units
        self._refuse_unknown_units()
        for role in sorted(used.keys() - {"date"}):
            whole = self._counts_bytes and base_role(role) == "size" and BYTES.get(units[role] or "b", 1) == 1
            numbers = Numbers(options.get("decimal", "." if delimiter == TYPED else None), delimiter, whole)
            if base_role(role) in LABELS:
                self.gathered.setdefault(base_role(role), Labels())
            else:
                self.gathered[role] = Times(numbers, options.get("date_order")) if role == "time" else numbers

    def add(self, block: Block) -> None:
        """Parse a block's cells."""
        keep = np.ones(len(block.lines), bool)
        gaps = {role: pc.is_in(cells, pa.array(NO_VALUE)) for role, cells in block.cells.items()}
        cells = {role: pc.if_else(gaps[role], None, block.cells[role]) for role in gaps}
        if "date" in cells:
            cells["time"] = pc.binary_join_element_wise(cells.pop("date"), cells["time"], " ")
        if further := [role for role in cells if role.startswith("id+")]:
            cells["id"] = joined([cells["id"], *map(cells.pop, further)])
        # A request from an unknown client is still a request. The log's reader decides about one without a server.
        for role in sorted(cells.keys() - {"client", "server"}):
            gap = mask(cells[role].is_null())
            if gap.any() and not self._gaps_allowed:
                raise InputError(f"{block.place(int(gap.argmax()))}: the {role} is missing; fill it in")
            self._drop(keep, gap, f"no {base_role(role)}")
        for role in sorted(cells):
            try:
                faults = self.gathered[role].add(cells[role])
            except AmbiguousError as error:
                raise _cell_error(block, role, cells[role], error.row or 0, str(error)) from None
            for fault, rows in faults.items():
                if (rows & keep).any() and self.columns.options.get("bad_rows") != "drop":
                    advice = f"{fault}. {MEND_OR_DROP}"
                    raise _cell_error(block, role, cells[role], int((rows & keep).argmax()), advice)
                self._drop(keep, rows, f"unreadable {base_role(role)}")
        self._kept.append(keep)

    def finish(self) -> dict[str, NDArray[Any]]:
        """Return the values of the rows that were kept."""
        keep = np.concatenate([np.zeros(0, bool), *self._kept])
        self.require_rows(int(keep.sum()))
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
            self.require_rows(int((~rows).sum()))
            for role in values:
                values[role] = values[role][~rows]

    def report(self, files: Sequence[Path], rows: int) -> ReadReport:
        """Return the record of what was read from `files`."""
        if isinstance(self.path, TableInMemory):
            name, digest = str(self.path), self.path.sha256
        else:  # A name may hold bytes that are not text, which JSON cannot store.
            name, digest = storable_name(self.path.name or self.path.resolve().name), sha256(self.path, files)
        columns: dict[str, list[str]] = {}
        for role, column in self.used.items():
            columns.setdefault(base_role(role), []).append(column)
        for role, values in self.columns.only.items():
            column = self.name_of(self.indices[role]) if role in self.indices else str(self.columns.chosen[role])
            columns.setdefault(FILTER, []).append(f"{column} is {' or '.join(values)}")
        return ReadReport(
            file=name,
            sha256=digest,
            columns={role: " + ".join(names) for role, names in sorted(columns.items())},
            rows=rows,
            dropped=dict(sorted((+self.dropped).items())),
            warnings=[f"{name}: {warning}" for warning in self.warnings],
        )

    def _drop(self, keep: NDArray[np.bool_], rows: NDArray[np.bool_], reason: str) -> None:
        self.dropped[reason] += int((keep & rows).sum())
        keep &= ~rows

    def require_rows(self, count: int) -> None:
        """Raise if no row is left."""
        if count:
            return
        reasons = ", ".join(f"{reason}: {count:,}" for reason, count in (+self.dropped).items())
        message = f"{self.path} has no usable rows" + (f" ({reasons})" if reasons else "")
        if self.dropped["no size"] or self.dropped["size of zero or less"]:
            message += f"; to do without sizes, set {hint(size='none')}"
        elif self.dropped[FILTERED] and self.layout.width:
            message += f"; the columns are: {self.layout.listing()}"
        raise InputError(message)


def _cell_error(block: Block, role: str, cells: pa.Array, row: int, fault: str) -> InputError:
    return InputError(f'{block.place(row)}: {base_role(role)} "{shown_cell(cells[row].as_py())}" {fault}')
