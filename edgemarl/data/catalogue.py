"""Catalogues of transient files: their columns, their valid values and their order of popularity."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.records import Catalogue
from edgemarl.data.table import source
from edgemarl.data.table.columns import SECONDS, Vocabulary
from edgemarl.data.table.reader import Reader, Values
from edgemarl.data.table.table import hint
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


def read_catalogue(path: Path, columns: Mapping[str, Any] | None = None) -> Catalogue:
    """Read a table with one row for each file. docs/your-own-data.md describes `columns`."""
    reader = Reader(path, columns, Vocabulary(_ROLES), strict=True)  # A dropped row would change the ranks.
    source.check_size(path, [path], MAX_FILES)
    if reader.open(path):
        reader.require(*_NEEDED)
        reader.found.pop("popularity" if "rank" in reader.found else "", None)
        reader.names["id"] = {}
        reader.read()
    values = reader.finish()
    values["size"] = values["size"].reshape(len(values["size"]), -1).sum(axis=1)
    for role in _NEEDED:
        wrong = (values[role] < 0 if role == "importance" else values[role] <= 0) | (values[role] > _MAX_VALUE)
        if wrong.any():
            raise InputError(
                f"{path}, row {wrong.argmax() + 1} of the data: {role} is {values[role][wrong.argmax()]:g}; "
                f"it must be {'at least' if role == 'importance' else 'above'} 0 and at most {_MAX_VALUE:g}"
            )
    order = np.argsort(_ranks(reader, values), kind="stable")
    lifetime, importance, size = (values[role][order].astype(np.float64) for role in _NEEDED)
    lifetime *= SECONDS.get(reader.units["lifetime"][0] or "s", 1.0)
    return Catalogue(lifetime, importance, size, reader.report([path], len(order), {"files": f"{len(order):,}"}))


def _ranks(reader: Reader, values: Values) -> NDArray[Any]:
    count, names = len(values["size"]), reader.texts("id", values["id"]) if "id" in values else []
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise InputError(f'{reader.path}: file "{twice[:40]}" has two rows; remove one, or set {hint(id="none")}')
    if values.keys() & {"rank", "popularity"}:
        return values["rank"] if "rank" in values else -values["popularity"].astype(np.float64)
    # Files numbered in sequence are numbered by rank, whatever a spreadsheet has since sorted them by.
    in_sequence = any(set(names) == set(map(str, range(first, first + count))) for first in (0, 1))
    return np.array(names, dtype=np.int64) if in_sequence else np.arange(count)
