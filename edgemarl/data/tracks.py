"""Trajectories: finding the files and their columns, and putting the fixes in order."""

import os
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from edgemarl.data import formats
from edgemarl.data.fcd import fcd_columns
from edgemarl.data.numbering import by_first_appearance
from edgemarl.data.records import Fixes
from edgemarl.data.report import span_text
from edgemarl.data.table import source
from edgemarl.data.table.cells import literals
from edgemarl.data.table.columns import TIME_NAMES, Vocabulary
from edgemarl.data.table.opening import of_arrays
from edgemarl.data.table.reader import Reader, Values
from edgemarl.data.table.table import Table, hint, mostly
from edgemarl.data.text import storable_name
from edgemarl.data.track_units import FRAME_NAMES, GEO_FCD, repeats, seconds, to_metres
from edgemarl.errors import InputError

MAX_FILES = 100_000

_ROLES = {
    "id": "vehicle vehicleid vehicleno veh vehid vid taxi taxiid cab cabid car carid bus busid driver driverid device "
    "deviceid track trackid trajectory trajectoryid trajid trip tripid node nodeid user userid plate",
    "time": f"{TIME_NAMES} | {FRAME_NAMES}",
    "date": "day",
    "lat": "latitude gpslat gpslatitude",
    "lon": "longitude lng long gpslon gpslng gpslongitude",
    "x": "posx xpos positionx xcoord coordx vehiclex easting",
    "y": "posy ypos positiony ycoord coordy vehicley northing",
    "point": None,
}
_OPTIONS = "coordinates date_format date_order frame_rate only point_order time_unit"
_SUFFIXES = ".csv .tsv .txt .dat .log .xml .jsonl .ndjson .parquet .plt .gz .zst .zstd .xz .bz2"
_POINT = r"(?i)^(?:SRID=\d+;)?POINT ?(?:Z|M|ZM)? ?\( *([^ )]+) +([^ )]+)[^)]*\)$"
_PORTO_STEP_S = 15
_MAX_METRES = 1e9
_FASTEST_M_S, _GPS_ERROR_M = 100, 50


def read_trajectories(path: Path, columns: Mapping[str, Any] | None = None) -> Fixes:
    """Read a file or a folder in any of the formats of docs/your-own-data.md, which also describes `columns`."""
    reader, files = Reader(path, columns, Vocabulary(_ROLES, _OPTIONS, formats.TRACKS)), _files(path)
    source.check_size(path, files)
    reader.names["id"] = {}
    for file in files:
        _read_file(reader, path, file)
    values = reader.finish()
    labels, vehicle = np.unique(values["id"], return_inverse=True)
    values["id"] = np.argsort(np.argsort(reader.texts("id", labels)))[vehicle]
    for role, other in (("x", "lon"), ("y", "lat"), ("time", "time")):
        values[role] = values.pop(other if other in values else role).astype(np.float64, copy=False)
    reader.discard(values, np.maximum(abs(values["x"]), abs(values["y"])) > _MAX_METRES, "position out of range")
    if reader.clock_only:
        by_vehicle = np.argsort(values["id"], kind="stable")
        reader.check_midnight(np.diff(values["time"][by_vehicle])[np.diff(values["id"][by_vehicle]) == 0])
    values["time"] = seconds(reader, values["time"]) + values.pop("elapsed", 0)
    order = np.lexsort([values[role] for role in ("y", "x", "time", "id")])
    for role in values:
        values[role] = values[role][order]
    reader.discard(values, repeats(values, "id", "time", "x", "y"), "repeated")
    to_metres(reader, values)
    _check_apart(reader, values)
    reader.discard(values, repeats(values, "id", "time"), "second position at one time")
    vehicles = by_first_appearance(values["id"])
    facts = {"vehicles": f"{vehicles[-1] + 1:,}", "time span": span_text(np.ptp(values["time"]))}
    facts["extent"] = f"{np.ptp(values['x']):,.0f} by {np.ptp(values['y']):,.0f} m"
    return Fixes(vehicles, values["time"], values["x"], values["y"], reader.report(files, len(vehicles), facts))


def _is_plt(file: Path) -> bool:
    return ".plt" in map(str.lower, file.suffixes[-2:])


def _files(path: Path) -> list[Path]:
    if not os.path.isdir(path):  # noqa: PTH112  # Path.is_dir raises for a name that is too long.
        return [path]
    if len(entries := list(islice(path.rglob("*"), MAX_FILES + 1))) > MAX_FILES:
        raise InputError(f"{path} has more than {MAX_FILES:,} files, the limit; use a part of it")
    files = [
        file
        for file in entries
        if file.suffix.lower() in ("", *_SUFFIXES.split()) and not file.is_dir()
        if not any(re.match("(?i)[._~]|readme|licen[cs]e", part) for part in file.relative_to(path).parts)
    ]
    if not files:
        raise InputError(f"{path} has no data files ({_SUFFIXES})")
    # Geolife keeps tables of another kind beside its trips.
    return sorted([*filter(_is_plt, files)] or files, key=Path.as_posix)


def _read_file(reader: Reader, path: Path, file: Path) -> None:
    by_folder = _is_plt(file) and file != path and file.parent.name.lower() == "trajectory"
    name = storable_name((file.parent if by_folder else file).relative_to(path).as_posix())
    owner = "folder name" if by_folder else "file name"
    tables: Iterable[Path | Table] = [file]
    if re.match(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*<", start := source.first_bytes(file)):
        kind = GEO_FCD if b'<fcd-output.geo value="true"' in start.replace(b"\0", b"") else "SUMO FCD"
        batches = fcd_columns(file, f"{name}/" * (file != path), reader.dropped)
        tables = (of_arrays(str(file), columns, ["id", "time", "x", "y"], kind) for columns in batches)
    for table in tables:
        if reader.open(table, "geolife" * _is_plt(file)):
            _choose_columns(reader, is_alone=file == path)
            if "id" not in reader.found:
                reader.found["id"] = reader.table.derive(owner, literals(f"/{name}"))
            reader.read()


def _choose_columns(reader: Reader, is_alone: bool) -> None:
    """Settle on one pair of coordinates. `is_alone` says that the file is not one of a folder."""
    table, found, chose = reader.table, reader.found, {role for role, choice in reader.given.items() if choice}
    points = [index for index in reader.unused() if mostly(table.column(index), _POINT)]
    if points and "point" not in found and not (found.keys() >= {"x", "y"} or found.keys() >= {"lat", "lon"}):
        if len(points) > 1:
            raise table.ask(f"several columns have points; set {hint(point=...)}")
        found["point"] = points
    if "point" in found:
        reader.require("time")
        _split_points(reader, found.pop("point")[0])
    in_degrees = chose & {"lat", "lon"} or not (chose & {"x", "y", "point"} or ("x" in found and "lat" not in found))
    pair, other = (("lat", "lon"), ("x", "y")) if in_degrees else (("x", "y"), ("lat", "lon"))
    reader.require("time", *pair)
    # An id under an unknown name would merge all vehicles into one.
    has_other_names = table.header and reader.format not in formats.TRACKS and reader.unused()
    if "id" not in found | reader.settings and is_alone and has_other_names:
        raise _ask_for_id(reader, "found no column for the vehicle's id")
    reader.found = {role: indices for role, indices in found.items() if role not in other}


def _split_points(reader: Reader, index: int) -> None:
    """Take x and y from WKT points, or from Porto's polylines. What is neither stays, to be refused."""
    table, point, pattern = reader.table, f"regexp_replace(trim(c{index}), '(?i)^POINT EMPTY$', '')", _POINT
    if reader.format == "porto":
        table.query = f"""SELECT *, unnest(pairs) AS pair, generate_subscripts(pairs, 1) AS step
            FROM (SELECT *, split(trim(replace(c{index}, ' ', ''), '[]'), '],[') AS pairs FROM ({table.query}))"""
        reader.found["elapsed"] = table.derive("position in the polyline", f"(step - 1) * {_PORTO_STEP_S}")
        point, pattern = "pair", "^([^,]*),(.*)$"
    for group, role in enumerate("yx" if reader.settings.get("point_order") == "lat_lon" else "xy", 1):
        reader.found[role] = table.derive(
            table.name(index), f"regexp_replace({point}, '{pattern}', '\\{group}')", index
        )


def _ask_for_id(reader: Reader, fault: str) -> InputError:
    return reader.table.ask(f"{fault}. Set {hint(id=...)}, or {hint(id='none')} if each file is one vehicle's")


def _check_apart(reader: Reader, values: Values) -> None:
    """Ask or warn if one id is so often in two distant places at once that it must stand for several vehicles."""
    same, metres = repeats(values, "id")[1:], np.hypot(np.diff(values["x"]), np.diff(values["y"]))
    jumps = np.count_nonzero(same & (metres > _GPS_ERROR_M + _FASTEST_M_S * np.diff(values["time"])))
    if jumps <= max(0.1 * np.count_nonzero(same), 3):
        return
    fault = f"several vehicles seem to be merged: {jumps:,} of {len(same) + 1:,} fixes are too far from the one before"
    if reader.table.name(reader.found["id"][0]) == "file name" and "id" not in reader.settings and reader.unused():
        raise _ask_for_id(reader, fault)
    reader.warnings.append(f"{fault}. Check the id, which may be a list of columns, and the units of time and position")
