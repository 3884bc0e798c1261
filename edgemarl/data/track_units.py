"""Turns the times and positions of fixes into seconds and metres."""

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.table.cells import in_seconds
from edgemarl.data.table.columns import SECONDS
from edgemarl.data.table.reader import Reader, Values
from edgemarl.data.table.table import either, hint, name_key

FRAME_NAMES = "frame frameid frameno framenumber"
GEO_FCD = "SUMO FCD, with --fcd-output.geo"

_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
_METRES_PER_DEGREE = 6_371_008.8 * np.pi / 180
_SPREADSHEET_1970 = 25_569


def repeats(values: Values, *roles: str) -> NDArray[np.bool_]:
    """Return which rows equal the row before them in all of `roles`."""
    return np.concatenate([[False], np.all([values[role][1:] == values[role][:-1] for role in roles], axis=0)])


def to_metres(reader: Reader, values: Values) -> None:
    """Convert `x` and `y`, which are sorted by vehicle and time."""
    outside = (abs(values["y"]) > 90) | (values["x"] < -180) | (values["x"] > 360)
    units = {role: _unit(reader, role) for role in "xy"}
    if units["x"] is None and outside.mean() < 0.5:
        # In degrees, a usual step of 0.1 would be ten kilometres.
        steps = np.hypot(np.diff(values["x"]), np.diff(values["y"]))[repeats(values, "id")[1:]]
        if reader.format == GEO_FCD:
            units["x"] = "deg"
        elif steps.any() and np.median(steps[steps > 0]) < 0.1:
            advice = either("coordinates", "degrees", "metres", "km")
            raise reader.table.ask(f"x and y move so little that their unit is not clear; set {advice}")
    if units["x"] != "deg":
        values |= {role: values[role] * _METRES.get(units[role] or "m", 1.0) for role in "xy"}
        return
    if outside.mean() > 0.5:
        is_point = "x" in reader.found and not reader.table.column(reader.found["x"][0])
        advice = hint(point_order="lat_lon") if is_point else hint(lat=..., lon=...)
        raise reader.table.ask(
            f"latitude {values['y'][outside][0]:g} and longitude {values['x'][outside][0]:g} are not on the globe. If "
            f"they are swapped, set {advice}; if they are metres, {hint(x=..., y=..., coordinates='metres')}"
        )
    reader.discard(values, outside, "position out of range")
    reader.discard(values, (values["x"] == 0) & (values["y"] == 0), "no GPS fix (0, 0)")
    # The plane touches the globe at the median fix.
    lon, lat = (np.quantile(values[role], 0.5, method="lower") for role in "xy")
    values["x"] = ((values["x"] - lon + 180) % 360 - 180) * (_METRES_PER_DEGREE * np.cos(np.radians(lat)))
    values["y"] = (values["y"] - lat) * _METRES_PER_DEGREE


def _unit(reader: Reader, role: str) -> str | None:
    """Return the unit that the user, the header or the format gives x or y, in that order."""
    if "lat" in reader.found:
        return "deg"
    given, usual = (settings.get("coordinates") for settings in (reader.given, reader.settings))
    in_header = reader.units[role][0]
    if not (given or in_header) and reader.table.name(reader.found[role][0]).endswith((")", "]")):
        advice = either("coordinates", "metres", "km", "feet", "degrees")
        raise reader.table.ask(f"{role} has no known unit in its brackets; convert it, or set {advice}")
    units = {"degrees": "deg", "metres": "m", "km": "km", "feet": "ft"}
    return units[given] if given else in_header or units.get(usual or "")


def seconds(reader: Reader, time: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the times in seconds."""
    if reader.date_format:
        return time
    if abs(time).max() > 2.0**64:
        raise reader.table.ask(f"a time of {abs(time).max():g} is out of range; set {hint(time=...)}")
    unit, name = reader.units["time"][0], name_key(reader.table.name(reader.found["time"][0]))
    if unit not in SECONDS and ("frame_rate" in reader.given or name in FRAME_NAMES.split()):
        if "frame_rate" not in reader.settings:
            raise reader.table.ask("its times count frames; set the frames in a second, as in columns={frame_rate=25}")
        return time / float(reader.settings["frame_rate"])
    # A spreadsheet's dates are days since 1900, which look like seconds since midnight but for their fractions.
    like_days = _SPREADSHEET_1970 < time.min() <= time.max() < 3 * _SPREADSHEET_1970
    if unit not in SECONDS and like_days and (time.round(3) != time).any():
        raise reader.table.ask(f"the times could be a spreadsheet's days; set {either('time_unit', 'days', 's')}")
    if (converted := in_seconds(time, unit)) is None and time.max() > 1e10:
        raise reader.table.ask(f"the times are too large to be seconds; set {either('time_unit', 'ms', 'us', 'ns')}")
    return time if converted is None else converted
