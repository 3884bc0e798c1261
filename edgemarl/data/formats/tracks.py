"""Trajectories: finding the files and their columns, and putting the fixes in order."""

import os
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgemarl.data.formats.fcd import is_xml, read_fcd
from edgemarl.data.report import ReadReport
from edgemarl.data.table import source
from edgemarl.data.table.columns import METRES, SECONDS, Columns, hint
from edgemarl.data.table.layout import Layout, is_value
from edgemarl.data.table.reader import TIME_NAMES, Table, require
from edgemarl.data.table.times import Times
from edgemarl.data.table.values import Labels, by_first_appearance
from edgemarl.data.text import storable_name
from edgemarl.errors import InputError

MAX_FILES = 100_000

Values = dict[str, NDArray[Any]]

_ROLES = {
    "id": "vehicle vehicleid vehicleno veh vehid vid taxi taxiid cab cabid car carid bus busid driver driverid device "
    "deviceid track trackid trajectory trajectoryid trajid trip tripid node nodeid user userid plate",
    "time": TIME_NAMES,
    "date": "day",
    "lat": "latitude gpslat gpslatitude",
    "lon": "longitude lng long gpslon gpslng gpslongitude",
    "x": "posx xpos positionx xcoord coordx vehiclex easting",
    "y": "posy ypos positiony ycoord coordy vehicley northing",
}
_CABSPOTTING = {"lat": 0, "lon": 1, "time": 3}
_T_DRIVE = {"id": 0, "time": 1, "lon": 2, "lat": 3}
_DATA_SUFFIXES = {"", ".csv", ".tsv", ".txt", ".dat", ".log", ".xml", ".gz", ".zst", ".zstd"}
_NOT_DATA = re.compile(r"[._~]|readme|licen[cs]e", re.IGNORECASE)
_METRES_PER_DEGREE = 6_371_008.8 * np.pi / 180
_SPREADSHEET_1970 = 25_569
_MAX_METRES = 1e9


def read_tracks(path: Path, given: Mapping[str, str | int] | None) -> tuple[Values, ReadReport]:
    """Return the `id`, `time`, `x` and `y` of each fix, as `Fixes` describes them."""
    columns = Columns.parse(given, _ROLES, "coordinates", "date_order", "time_unit")
    files = _data_files(path)
    is_fcd = {file: is_xml(source.first_bytes(file)) for file in files}
    source.check_size(path, files)
    table = Table(path, columns)
    for file, xml in is_fcd.items():
        name = storable_name(file.relative_to(path).as_posix())
        for block in read_fcd(table, file, name) if xml else table.read(file, partial(_complete, table)):
            if "id" not in block.cells:
                table.gathered.setdefault("id", Labels())
                block.cells["id"] = pa.repeat(f"/{name}", len(block.lines))
            table.add(block)
    values = table.finish()
    table.used.setdefault("id", "file name")
    names = cast(Labels, table.gathered["id"]).names
    values["id"] = pc.rank(names).to_numpy().astype(np.int32)[values["id"]]
    in_degrees = "lat" in values
    values["x"] = values.pop("lon" if in_degrees else "x").astype(np.float64, copy=False)
    values["y"] = values.pop("lat" if in_degrees else "y").astype(np.float64, copy=False)
    values["time"] = values["time"].astype(np.float64, copy=False)
    table.discard(values, np.maximum(abs(values["x"]), abs(values["y"])) > _MAX_METRES, "position out of range")

    order = pc.sort_indices(pa.table(values), [(role, "ascending") for role in ("id", "time", "x", "y")]).to_numpy()
    for role in values:
        values[role] = values[role][order]
    table.discard(values, _repeats(values, "id", "time", "x", "y"), "repeated")
    if in_degrees or _holds_degrees(table, values):
        _project(table, values)
    else:
        for role in "xy":
            values[role] = values[role] * METRES.get(table.units[role] or "m", 1.0)
    values["time"] = _seconds(table, values)
    table.discard(values, _repeats(values, "id", "time"), "second position at one time")
    values["id"] = by_first_appearance(values["id"])
    return values, table.report(files, len(values["id"]))


def _data_files(path: Path) -> list[Path]:
    if not os.path.isdir(path):  # noqa: PTH112  # Path.is_dir raises for a name that is too long.
        return [path]
    files = []
    for count, file in enumerate(path.rglob("*")):
        if count >= MAX_FILES:
            raise InputError(f"{path} has more than {MAX_FILES:,} files, the limit; use a part of it")
        aside = any(_NOT_DATA.match(part) for part in file.relative_to(path).parts)
        if not aside and file.suffix.lower() in _DATA_SUFFIXES and not file.is_dir():
            files.append(file)
    if not files:
        raise InputError(f"{path} has no data files ({', '.join(sorted(_DATA_SUFFIXES - {''}))})")
    return sorted(files, key=Path.as_posix)


def _complete(table: Table, where: str, layout: Layout, indices: dict[str, int]) -> dict[str, int]:
    columns = table.columns
    if not layout.header and not indices:
        indices = {role: index for role, index in _known_layout(layout).items() if role in columns.usual}
    unused = layout.width - len(indices)
    chose_metres = columns.chosen.keys() & {"x", "y"}
    in_metres = chose_metres or (indices.keys() & {"x", "y"} and not indices.keys() >= {"lat", "lon"})
    pair, other = (("x", "y"), ("lat", "lon")) if in_metres else (("lat", "lon"), ("x", "y"))
    require(where, layout, indices, "time", *pair)
    # An id column under an unknown name would merge all vehicles into one.
    if "id" in columns.usual and "id" not in indices and layout.header and unused and where == str(table.path):
        raise InputError(
            f"{where}: found no column for the vehicle's id. Give its header name or position, as in {hint(id=1)}, "
            f"or set {hint(id='none')} if the file is one vehicle's"
        )
    return {role: index for role, index in indices.items() if role not in other}


def _known_layout(layout: Layout) -> dict[str, int]:
    if layout.width != 4:
        return {}

    def mostly(index: int, pattern: str) -> bool:
        cells = layout.column(index)
        return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > len(cells)

    degrees = r"[-+]?\d{1,3}([.,]\d+)?([eE][-+]?\d+)?"
    if mostly(0, degrees) and mostly(1, degrees) and mostly(2, r"[01]([.,]0)?") and not mostly(3, r"-?\d{1,3}[.,]\d+"):
        return _CABSPOTTING
    if mostly(2, degrees) and mostly(3, degrees) and not mostly(1, degrees) and any(map(is_value, layout.column(1))):
        return _T_DRIVE
    return {}


def _repeats(values: Values, *roles: str) -> NDArray[np.bool_]:
    """Return which rows equal the row before them in all of `roles`."""
    return np.concatenate([[False], np.all([values[role][1:] == values[role][:-1] for role in roles], axis=0)])


def _usual_step(values: Values, steps: NDArray[np.float64]) -> float:
    """Return the median of the steps, other than zero, between one vehicle's consecutive fixes."""
    steps = steps[_repeats(values, "id")[1:] & (steps > 0)]
    return float(np.median(steps)) if steps.size else np.inf


def _off_the_globe(values: Values) -> NDArray[np.bool_]:
    return (abs(values["y"]) > 90) | (values["x"] < -180) | (values["x"] > 360)


def _holds_degrees(table: Table, values: Values) -> bool:
    """Tell whether columns named x and y are longitude and latitude."""
    stated = table.columns.options.get("coordinates") or table.units["x"]
    if stated:
        return stated in ("degrees", "deg")
    if _off_the_globe(values).mean() > 0.5:
        return False
    x, y = values["x"], values["y"]
    span = max(np.ptp(np.quantile(axis, [0.1, 0.9], method="nearest")) for axis in (x, y))
    # Metres are mostly written to the centimetre, whereas a hundredth of a degree is a kilometre.
    if ((x.round(2) == x) & (y.round(2) == y)).all():
        return bool(0 < span < 0.5)
    if span < 3:
        return True
    if _usual_step(values, np.hypot(np.diff(x), np.diff(y))) > 0.1:
        return False
    raise InputError(f'{table.path}: x and y could be degrees or metres; set {hint(coordinates="degrees")} or "metres"')


def _project(table: Table, values: Values) -> None:
    """Turn degrees into metres on the plane that touches the globe at the median fix."""
    outside = _off_the_globe(values)
    if outside.mean() > 0.5:
        row = outside.argmax()
        raise InputError(
            f"{table.path}: latitude {values['y'][row]:g} and longitude {values['x'][row]:g} are not on the globe. If "
            f"they are swapped or in metres, name the columns, as in {hint(id=1, time=2, lat=3, lon=4)} or with x and y"
        )
    table.discard(values, outside, "position out of range")
    table.discard(values, (values["x"] == 0) & (values["y"] == 0), "no GPS fix (0, 0)")
    lon, lat = (np.quantile(values[role], 0.5, method="lower") for role in "xy")
    values["x"] = ((values["x"] - lon + 180) % 360 - 180) * (_METRES_PER_DEGREE * np.cos(np.radians(lat)))
    values["y"] = (values["y"] - lat) * _METRES_PER_DEGREE


def _seconds(table: Table, values: Values) -> NDArray[np.float64]:
    time = values["time"]
    if cast(Times, table.gathered["time"]).dated:
        return time
    if abs(time).max() > 2.0**64:
        raise InputError(f"{table.path}: a time of {abs(time).max():g} is out of range; check the column")
    unit = table.units["time"]
    typical = np.median(time)
    if unit not in SECONDS:
        # Unix times in the finer units are too large to be seconds: 1e11 s is three thousand years.
        unit = "ns" if typical > 1e17 else "us" if typical > 1e14 else "ms" if typical > 1e11 else "s"
        # A spreadsheet's dates are days since 1900, which look like seconds since midnight but for their fractions.
        if time.min() > _SPREADSHEET_1970 and time.max() < 3 * _SPREADSHEET_1970 and (time.round(3) != time).any():
            if _usual_step(values, np.diff(time)) > 0.03:
                raise InputError(f'{table.path}: times could be days or seconds; set {hint(time_unit="s")} or "days"')
            return ((time - _SPREADSHEET_1970) * SECONDS["days"]).round(2)
    scale = SECONDS[unit]
    return time * scale if scale >= 1 else time / round(1 / scale)
