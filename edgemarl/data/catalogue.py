"""Catalogues of transient files."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.report import ReadReport


@dataclass(frozen=True)
class Catalogue:
    """The files, most popular first.

    Attributes:
        lifetime: Seconds for which a copy is valid; above 0.
        importance: The weight of a copy's utility; 0 or more.
        size: In the unit of the cache's capacity; above 0.
        report: What was read.
    """

    lifetime: NDArray[np.float64]
    importance: NDArray[np.float64]
    size: NDArray[np.float64]
    report: ReadReport


def read_catalogue(path: Path, columns: Mapping[str, str | int] | None = None) -> Catalogue:
    """Read a table with one row for each file.

    `columns` maps the roles `lifetime`, `importance`, `size`, `rank`, `popularity` and `id` to a header name, a
    position counted from 1, or "none". Its other keys are in docs/your-own-data.md.
    """
    from edgemarl.data.formats.catalogues import read_files  # Loads pyarrow, which most runs never need.

    values, report = read_files(Path(path), columns)
    return Catalogue(values["lifetime"], values["importance"], values["size"], report)
