"""Trajectories: finding the files and their columns, and putting the fixes in order."""

import os
import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgemarl.data.formats.fcd import is_xml, read_fcd
from edgemarl.data.formats.geolife import geolife, is_plt, owner
from edgemarl.data.formats.geometry import POINT, POLYLINE, split_points, split_polylines
from edgemarl.data.formats.json_lines import json_lines
from edgemarl.data.formats.parquet import parquet
from edgemarl.data.formats.track_layouts import recognise
from edgemarl.data.formats.track_units import Values, repeats, seconds, to_metres
from edgemarl.data.numbering import by_first_appearance
from edgemarl.data.report import ReadReport
from edgemarl.data.table import source
from edgemarl.data.table.columns import Columns, Vocabulary, asking, hint, name_key
from edgemarl.data.table.contents import Block
from edgemarl.data.table.layout import Layout
from edgemarl.data.table.reader import TIME_NAMES, TableReader
from edgemarl.data.table.rules import Rules, require
from edgemarl.data.table.times import Times
from edgemarl.data.table.values import Labels, Numbers
from edgemarl.data.text import storable_name
from edgemarl.errors import InputError

MAX_FILES = 100_000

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
_OPTIONS = ("coordinates", "date_order", "frame_rate", "only", "point_order", "time_unit")
_VOCABULARY = Vocabulary(_ROLES, _OPTIONS, joined=("id",), on_request=("point",))
_FORMATS = (parquet, geolife, json_lines)
_DATA_SUFFIXES = {"", ".csv", ".tsv", ".txt", ".dat", ".log", ".xml", ".gz", ".zst", ".zstd"}
_DATA_SUFFIXES |= {".xz", ".bz2", ".parquet", ".jsonl", ".ndjson"}
_NOT_DATA = re.compile(r"[._~]|readme|licen[cs]e", re.IGNORECASE)
_MAX_METRES = 1e9
_FASTEST_M_S, _GPS_ERROR_M = 100, 50


def read_tracks(path: Path, given: Mapping[str, Any] | None) -> tuple[Values, ReadReport]:
    """Return the `id`, `time`, `x` and `y` of each fix, as `Fixes` describes them."""
    table, files = TableReader(path, Columns.parse(given, _VOCABULARY)), _data_files(path)
    values = _gather(table, path, files)
    in_degrees = "lat" in values
    values["x"] = values.pop("lon" if in_degrees else "x").astype(np.float64, copy=False)
    values["y"] = values.pop("lat" if in_degrees else "y").astype(np.float64, copy=False)
    values["time"] = values["time"].astype(np.float64, copy=False)
    table.discard(values, np.maximum(abs(values["x"]), abs(values["y"])) > _MAX_METRES, "position out of range")
    if (times := cast(Times, table.gathered["time"])).clock_only:
        by_vehicle = np.argsort(values["id"], kind="stable")
        times.check_midnight(path, np.diff(values["time"][by_vehicle])[np.diff(values["id"][by_vehicle]) == 0])
    if in_seconds := "elapsed" in values:
        values["time"] = seconds(table, values) + values.pop("elapsed")

    order = pc.sort_indices(pa.table(values), [(role, "ascending") for role in ("id", "time", "x", "y")]).to_numpy()
    for role in values:
        values[role] = values[role][order]
    table.discard(values, repeats(values, "id", "time", "x", "y"), "repeated")
    to_metres(table, values, in_degrees)
    values["time"] = values["time"] if in_seconds else seconds(table, values)
    _check_apart(table, values)
    table.discard(values, repeats(values, "id", "time"), "second position at one time")
    values["id"] = by_first_appearance(values["id"])
    return values, table.report(files, len(values["id"]))


def _gather(table: TableReader, path: Path, files: list[Path]) -> Values:
    """Return the values as they stand in the files, with the vehicles numbered in the order of their names."""
    source.check_size(path, files)
    fixes, kinds = 0, set()
    for file in files:
        name = storable_name((owner(file) if file != path else file).relative_to(path).as_posix())
        for block in _blocks(table, file, name):
            source.check_rows(path, fixes := fixes + len(block.lines), "fixes")
            if "id" not in block.cells:
                table.gathered.setdefault("id", Labels())
                block.cells["id"] = pa.repeat(f"/{name}", len(block.lines))
            table.add(block)
            kinds.add("elapsed" in block.cells)
            if len(kinds) > 1:
                raise InputError(f"{file} has other columns than the files before it; move it out of the folder")
    values = table.finish()
    table.used.setdefault("id", "folder name" if owner(files[0]) != files[0] else "file name")
    values["id"] = pc.rank(table.names("id")).to_numpy().astype(np.int32)[values["id"]]
    return values


def _data_files(path: Path) -> list[Path]:
    if not os.path.isdir(path):  # noqa: PTH112  # Path.is_dir raises for a name that is too long.
        return [path]
    files = []
    for count, file in enumerate(path.rglob("*")):
        if count >= MAX_FILES:
            raise InputError(f"{path} has more than {MAX_FILES:,} files, the limit; use a part of it")
        aside = any(_NOT_DATA.match(part) for part in file.relative_to(path).parts)
        if not aside and (file.suffix.lower() in _DATA_SUFFIXES or is_plt(file)) and not file.is_dir():
            files.append(file)
    if not files:
        raise InputError(f"{path} has no data files ({', '.join(sorted(_DATA_SUFFIXES - {''} | {'.plt'}))})")
    # Geolife keeps tables of another kind beside its trips.
    return sorted([*filter(is_plt, files)] or files, key=Path.as_posix)


def _blocks(table: TableReader, file: Path, name: str) -> Iterator[Block]:
    """Yield a file's fixes, with their positions in two columns."""
    if is_xml(source.first_bytes(file)):
        yield from read_fcd(table, file, name)
        return
    for block in table.read(file, Rules(partial(_complete, table), _FORMATS, recognise)):
        if "x" not in table.indices or table.indices["x"] != table.indices["y"]:
            yield block
        elif table.layout.mostly(table.indices["x"], POINT):
            yield split_points(block, table.columns.options.get("point_order") == "lat_lon")
        else:
            table.columns.options.setdefault("coordinates", "degrees")
            table.gathered.setdefault("elapsed", Numbers(".", ""))
            fixes, elapsed = split_polylines(block)
            fixes.cells["elapsed"] = elapsed
            yield fixes


def _complete(table: TableReader, where: str, layout: Layout, indices: dict[str, int]) -> dict[str, int]:
    columns = table.columns
    if "point" in indices or not (indices.keys() >= {"x", "y"} or indices.keys() >= {"lat", "lon"}):
        shapes = [index for index in range(layout.width) if layout.mostly(index, POINT)]
        shapes += [index for index, name in enumerate(layout.header) if name_key(name) == "polyline"]
        if shapes := [indices.pop("point")] if "point" in indices else shapes:
            indices = _with_shape(where, layout, indices, shapes)
    unused = layout.width - len(set(indices.values()))
    chose_metres = columns.chosen.keys() & {"x", "y"}
    in_metres = chose_metres or (indices.keys() & {"x", "y"} and not indices.keys() >= {"lat", "lon"})
    pair, other = (("x", "y"), ("lat", "lon")) if in_metres else (("lat", "lon"), ("x", "y"))
    require(where, layout, indices, "time", *pair)
    # An id column under an unknown name would merge all vehicles into one.
    if (
        "id" in columns.usual
        and "id" not in indices
        and layout.header
        and unused
        and where == str(table.path)
        and not is_plt(Path(where))
    ):
        raise InputError(f"{where}: found no column for the vehicle's id. {_ask_for_id(layout, indices)}")
    return {role: index for role, index in indices.items() if role not in other}


def _with_shape(where: str, layout: Layout, indices: dict[str, int], shapes: list[int]) -> dict[str, int]:
    """Let the one column of points or polylines stand for both coordinates."""
    if len(shapes) > 1:
        others = set(range(layout.width)) - set(shapes)
        raise InputError(f"{where} has several columns of points: {layout.listing(others)}. Set {asking('point')}")
    is_portos = layout.has("polyline", "taxiid") and layout.mostly(shapes[0], POLYLINE)
    if not (is_portos or layout.mostly(shapes[0], POINT)):
        raise InputError(
            f"{where}: column {shapes[0] + 1} has neither points like POINT(12.5 41.9) nor the polylines of Porto's "
            "taxis; save the positions as two columns, with a row for each fix"
        )
    return {role: index for role, index in indices.items() if role not in ("lat", "lon")} | dict.fromkeys(
        "xy", shapes[0]
    )


def _ask_for_id(layout: Layout, indices: dict[str, int]) -> str:
    return (
        f"The other columns are: {layout.listing(indices.values())}. Give its name or position with {asking('id')}, "
        f"or set {hint(id='none')} if the file is one vehicle's"
    )


def _check_apart(table: TableReader, values: Values) -> None:
    """Ask or warn if one id is so often in two distant places at once that it must stand for several vehicles."""
    same = repeats(values, "id")[1:]
    metres = np.hypot(np.diff(values["x"]), np.diff(values["y"]))
    jumps = np.count_nonzero(same & (metres > _GPS_ERROR_M + _FASTEST_M_S * np.diff(values["time"])))
    if jumps <= max(0.1 * np.count_nonzero(same), 3):
        return
    fault = f"several vehicles seem to be merged: {jumps:,} of {len(same) + 1:,} fixes are too far from the one before"
    if "id" in table.columns.usual and "id" not in table.indices and table.layout.listing(table.indices.values()):
        raise InputError(
            f"{table.path}: {fault}. No column is read as the id. {_ask_for_id(table.layout, table.indices)}"
        )
    table.warnings.append(f"{fault}. Check the id, which may be a list of columns, and the units of time and position")
