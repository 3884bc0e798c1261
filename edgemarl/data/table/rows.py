"""Telling a table's data rows from its blank lines, comments, repeated headers and footers."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgemarl.data.table.columns import Columns, hint
from edgemarl.data.table.fields import split
from edgemarl.data.table.layout import COMMENT, Layout
from edgemarl.data.table.values import mask, matching
from edgemarl.errors import InputError

_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|合计|总计):?|\(\d+ rows?.*\)", re.IGNORECASE)
_MAX_FOOTER_ROWS = 3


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


def data_blocks(
    where: str,
    texts: Iterable[tuple[str, bool]],
    layout: Layout,
    indices: Mapping[str, int],
    columns: Columns,
    dropped: Counter[str],
) -> Iterator[Block]:
    """Yield the cells of the columns at `indices`, and count in `dropped` the rows that are left out."""
    lines_before = 0
    for text, is_last in texts:
        skipped = 0 if lines_before else layout.first_line
        rows, starts = split(text.split("\n", skipped)[-1], layout.delimiter)
        lines = lines_before + skipped + 1 + starts
        lines_before += text.count("\n")

        cells = pc.ascii_trim_whitespace(rows.flatten())
        offsets = rows.offsets.to_numpy()
        first, end = offsets[:-1], offsets[1:]
        filled_before = np.concatenate([[0], np.cumsum(pc.binary_length(cells).to_numpy() > 0)])
        keep = filled_before[end] > filled_before[first]
        short = end - first < layout.width
        misfit = short | (filled_before[end] > filled_before[np.minimum(first + layout.width, end)])

        if columns.options.get("comment") != "none":
            comments = matching(leading := cells.take(first), COMMENT)
            if comments.any():
                # These could be rows whose id starts with the mark, so they are not passed over in silence.
                dropped["commented out"] += int((matching(leading, r"^#[^\s#]") & ~misfit).sum())
                keep &= ~comments
        if is_last:
            for row in np.flatnonzero(keep)[: -_MAX_FOOTER_ROWS - 1 : -1]:
                label = next(cell for cell in cells[first[row] : end[row]].to_pylist() if cell)
                total = _TOTAL.fullmatch(label) and (layout.width > 1 or label.startswith("("))
                if not (total or short[row]):
                    break
                dropped["totals row" if total else "incomplete last line"] += 1
                keep[row] = False
        if (misfit := misfit & keep).any():
            if columns.options.get("bad_rows") != "drop":
                row = misfit.argmax()
                raise InputError(
                    f"{where}, line {lines[row]}: expected {layout.width} fields but found {end[row] - first[row]}. "
                    f"Correct it, or leave such rows out with {hint(bad_rows='drop')}. If the lines are split in the "
                    f'wrong places, name the delimiter, as in {hint(delimiter="tab")} or "none"'
                )
            dropped["wrong number of fields"] += int(misfit.sum())
            keep &= ~misfit
        if layout.header:
            repeats = np.flatnonzero(keep)
            for index in indices.values():
                repeats = repeats[mask(pc.equal(cells.take(first[repeats] + index), layout.header[index]))]
            dropped["repeated header"] += len(repeats)
            keep[repeats] = False
        if keep.any():
            yield Block(where, {role: cells.take(first[keep] + index) for role, index in indices.items()}, lines[keep])
