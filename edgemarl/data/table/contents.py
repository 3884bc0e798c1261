"""What a format is given, and what it hands to the table reader."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgemarl.data.table import source
from edgemarl.data.table.columns import MEND_OR_DROP, Columns
from edgemarl.data.table.layout import Layout, head, is_data
from edgemarl.data.text import is_binary
from edgemarl.errors import InputError


@dataclass(frozen=True)
class Block:
    """Some data rows of one file: the file's name, each role's cells, and each row's line counted from 1."""

    where: str
    cells: dict[str, pa.Array]
    lines: NDArray[np.int64]
    unit: str = "line"

    def place(self, row: int) -> str:
        """Return where one of the rows stands, for a message."""
        return f"{self.where}, {self.unit} {self.lines[row]}"

    def take(self, rows: NDArray[np.integer]) -> "Block":
        """Return the block of these rows."""
        return Block(
            self.where, {role: cells.take(rows) for role, cells in self.cells.items()}, self.lines[rows], self.unit
        )


class Contents(NamedTuple):
    """A file's layout, and what yields the cells of the columns at some indices."""

    layout: Layout
    blocks: Callable[[Mapping[str, int]], Iterator[Block]]


@dataclass
class InputFile:
    """A file whose format is still to be found, with the user's settings and the count of dropped rows."""

    path: Path
    columns: Columns
    dropped: Counter[str]

    @cached_property
    def start(self) -> bytes:
        """The first bytes of its content."""
        return source.first_bytes(self.path)

    @cached_property
    def first(self) -> tuple[str, bool]:
        """Its first block of text, and whether that is the last."""
        if is_binary(self.start):
            raise InputError(f"{self.path} is not a text table; save it as CSV")
        self._rest = source.text_blocks(self.path)
        return next(self._rest, ("", True))

    @cached_property
    def data_lines(self) -> list[str]:
        """Its first lines that are neither blank nor comments. A file with a given delimiter has no other format."""
        return [] if "delimiter" in self.columns.options else [*filter(is_data, head(self.first[0]))]

    def texts(self) -> Iterator[tuple[str, bool]]:
        """Yield all its blocks of text, once."""
        return chain([self.first], self._rest)

    def leave_out(self, lines: NDArray[np.int64], last: int | None, fault: str) -> None:
        """Count the lines that a format cannot read, or refuse them. The file's `last` may have been cut short."""
        if len(lines) and lines[-1] == last:
            self.dropped["incomplete last line"] += 1
            lines = lines[:-1]
        if len(lines) and self.columns.options.get("bad_rows") != "drop":
            raise InputError(f"{self.path}, line {lines[0]}: {fault}. {MEND_OR_DROP}")
        self.dropped["unreadable line"] += len(lines)


Format = Callable[[InputFile], Contents | None]
"""Returns a file's contents, or None if the file is in another format."""
