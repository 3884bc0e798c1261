"""Catalogues: their columns, their valid values and their order of popularity."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.formats.json_lines import json_lines
from edgemarl.data.formats.parquet import parquet
from edgemarl.data.report import ReadReport
from edgemarl.data.table import source
from edgemarl.data.table.columns import SECONDS, Columns, Vocabulary, hint
from edgemarl.data.table.layout import Layout
from edgemarl.data.table.reader import TableReader
from edgemarl.data.table.rules import Rules, require
from edgemarl.errors import InputError

MAX_FILES = 1_000_000

_ROLES = {
    "lifetime": "life lifespan ttl timetolive validity maxage",
    "importance": "priority weight",
    "size": "filesize objectsize contentsize bytes",
    "rank": "popularityrank",
    "popularity": "probability frequency requests",
    "id": "file fileid filetype",
}
_NEEDED = ("lifetime", "importance", "size")
_MAX_VALUE = 1e15


def read_files(path: Path, given: Mapping[str, Any] | None) -> tuple[dict[str, NDArray[np.float64]], ReadReport]:
    """Return the `lifetime`, `importance` and `size` of each file, as `Catalogue` describes them."""
    # A dropped row would move every later file up one rank.
    table = TableReader(path, Columns.parse(given, Vocabulary(_ROLES)), gaps_allowed=False)
    source.check_size(path, [path], MAX_FILES)
    for block in table.read(path, Rules(_complete, (parquet, json_lines))):
        table.add(block)
    values = table.finish()
    if table.dropped["incomplete last line"] and table.columns.options.get("bad_rows") != "drop":
        raise InputError(f"{path}: the last line has too few fields; complete it, or set {hint(bad_rows='drop')}")
    for role in _NEEDED:
        wrong = (values[role] < 0 if role == "importance" else values[role] <= 0) | (values[role] > _MAX_VALUE)
        if wrong.any():
            least = "at least" if role == "importance" else "above"
            raise InputError(
                f"{path}, row {wrong.argmax() + 1} of the data: {role} is {values[role][wrong.argmax()]:g}; "
                f"it must be {least} 0 and at most {_MAX_VALUE:g}"
            )
    order = np.argsort(_ranks(table, values), kind="stable")
    ranked = {role: values[role][order].astype(np.float64) for role in _NEEDED}
    ranked["lifetime"] *= SECONDS.get(table.units["lifetime"] or "s", 1.0)
    return ranked, table.report([path], len(order))


def _complete(where: str, layout: Layout, indices: dict[str, int]) -> dict[str, int]:
    require(where, layout, indices, *_NEEDED)
    return {role: index for role, index in indices.items() if role != "popularity" or "rank" not in indices}


def _ranks(table: TableReader, values: dict[str, NDArray[Any]]) -> NDArray[Any]:
    count = len(values["size"])
    names = table.names("id").take(values["id"]).to_pylist() if "id" in values else []
    if len(set(names)) < len(names):
        twice = names[np.bincount(values["id"])[values["id"]].argmax()]
        raise InputError(f'{table.path}: file "{twice[:40]}" has two rows; remove one, or set {hint(id="none")}')
    if "rank" in values:
        return values["rank"]
    if "popularity" in values:
        return -values["popularity"].astype(np.float64)
    # Files numbered in sequence are numbered by rank, whatever a spreadsheet has since sorted them by.
    if any(set(names) == set(map(str, range(first, first + count))) for first in (0, 1)):
        return np.array(names, dtype=np.int64)
    return np.arange(count)
