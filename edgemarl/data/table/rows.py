"""Telling a table's data rows from its blank lines, comments, repeated headers and footers."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

import numpy as np
import pyarrow.compute as pc

from edgemarl.data.table import source
from edgemarl.data.table.columns import MEND_OR_DROP, Columns, hint
from edgemarl.data.table.contents import Block, Contents, InputFile
from edgemarl.data.table.fields import split
from edgemarl.data.table.layout import COMMENT, Layout, find_layout
from edgemarl.data.table.values import mask, matching
from edgemarl.errors import InputError

_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|合计|总计):?|\(\d+ rows?.*\)", re.IGNORECASE)
_MAX_FOOTER_ROWS = 3


def delimited(file: InputFile, layout: Layout | None = None) -> Contents | None:
    """Return the contents of delimited text, or None if it has no rows. Unless it is given, the layout is found."""
    text, is_last = file.first
    layout = layout or find_layout(str(file.path), text, file.columns)
    if layout is None and not is_last:
        raise InputError(f"{file.path} has no row in its first {source.CHUNK_BYTES // 2**20} MiB; remove that part")
    if layout is None or not layout.sample:
        return None
    file.dropped["title line"] += layout.titles
    return Contents(layout, partial(data_blocks, str(file.path), file.texts(), layout, file.columns, file.dropped))


def data_blocks(
    where: str,
    texts: Iterable[tuple[str, bool]],
    layout: Layout,
    columns: Columns,
    dropped: Counter[str],
    indices: Mapping[str, int],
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
                    f"{MEND_OR_DROP}. If the lines are split in the "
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
