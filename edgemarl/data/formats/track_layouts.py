"""The layouts of public sets of trajectories."""

from collections.abc import Mapping
from typing import Any

from edgemarl.data.formats.geometry import POINT
from edgemarl.data.table.columns import Columns, name_key
from edgemarl.data.table.layout import Layout, is_value

FRAME_NAMES = ("frame", "frameid", "frameno", "framenumber")

_CABSPOTTING = {"lat": 1, "lon": 2, "time": 4}
_T_DRIVE = {"id": 1, "time": 2, "lon": 3, "lat": 4}
_DEGREES = r"[-+]?\d{1,3}([.,]\d+)?([eE][-+]?\d+)?"
_NAMED: list[tuple[str, dict[str, Any]]] = [
    ("frame id x y xvelocity yvelocity", {"frame_rate": 25, "coordinates": "metres"}),  # highD
    (
        "vehicleid globaltime globalx globaly",
        {"time": "globaltime", "x": "globalx", "y": "globaly", "coordinates": "feet"},
    ),  # NGSIM
    ("taxiid timestamp polyline missingdata", {"id": "taxiid", "only": {"missingdata": ["false", "0"]}}),  # Porto
    ("taxiid timestamp polyline", {"id": "taxiid"}),
]


def recognise(layout: Layout, columns: Columns) -> tuple[Layout, Mapping[str, Any]]:
    """Return the layout with any names that it lacks, and the settings that it calls for."""
    if layout.header:
        known = next((settings for names, settings in _NAMED if layout.has(*names.split())), {})
        if columns.chosen.keys() & {"lat", "lon"}:
            known = {key: value for key, value in known.items() if key not in ("x", "y", "coordinates")}
        has_time = columns.matches(layout.header).keys() & {"time", "date"} or "time" in columns.given
        frames = [index + 1 for index, name in enumerate(layout.header) if name_key(name) in FRAME_NAMES]
        return layout, ({"time": frames[0]} if frames and not has_time else {}) | known
    if layout.fits(".*", r".*\d:\d\d.*", POINT):
        # Rome's taxis have the latitude first, against the standard.
        in_rome = layout.mostly(2, r"POINT ?\(4[12]\.\d+ 1[1-3]\.\d+\)")
        return layout.with_header(["id", "time", "point"]), {"point_order": "lat_lon"} if in_rome else {}
    return layout, {} if layout.width != 4 or columns.chooses_roles else _four_columns(layout)


def _four_columns(layout: Layout) -> dict[str, int]:
    if layout.fits(_DEGREES, _DEGREES, r"[01]([.,]0)?", ".*") and not layout.mostly(3, r"-?\d{1,3}[.,]\d+"):
        return _CABSPOTTING
    if layout.mostly(2, _DEGREES) and layout.mostly(3, _DEGREES) and not layout.mostly(1, _DEGREES):
        return _T_DRIVE if any(map(is_value, layout.column(1))) else {}
    return {}
