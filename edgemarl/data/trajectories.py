"""Recorded movement of vehicles."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.report import ReadReport


@dataclass(frozen=True)
class Fixes:
    """Positions, sorted by vehicle and then by time, with at most one for a vehicle at any time.

    Attributes:
        vehicle: Numbered from 0 in the order of the vehicles' names, so the order of the rows does not matter.
        time_s: Seconds, since 1970 where the file has dates.
        x_m: Metres east. Degrees are projected around the median fix; metres stay as they are.
        y_m: Metres north.
        report: What was read and what was dropped.
    """

    vehicle: NDArray[np.int32]
    time_s: NDArray[np.float64]
    x_m: NDArray[np.float64]
    y_m: NDArray[np.float64]
    report: ReadReport


def read_trajectories(path: Path, columns: Mapping[str, Any] | None = None) -> Fixes:
    """Read a file or a folder in any of the formats of docs/your-own-data.md, which also describes `columns`."""
    from edgemarl.data.formats.tracks import read_tracks  # Loads pyarrow, which most runs never need.

    values, report = read_tracks(Path(path), columns)
    return Fixes(values["id"], values["time"], values["x"], values["y"], report)
