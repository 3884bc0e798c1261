"""Turns the times and positions of fixes into seconds and metres."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.formats.track_layouts import FRAME_NAMES
from edgemarl.data.table.columns import METRES, SECONDS, asking, hint, name_key
from edgemarl.data.table.reader import TableReader
from edgemarl.data.table.times import Times
from edgemarl.errors import InputError

Values = dict[str, NDArray[Any]]

_METRES_PER_DEGREE = 6_371_008.8 * np.pi / 180
_SPREADSHEET_1970 = 25_569


def to_metres(table: TableReader, values: Values, in_degrees: bool) -> None:
    """Convert `x` and `y`, which are sorted by vehicle and time."""
    if in_degrees or _holds_degrees(table, values):
        _project(table, values)
        return
    in_feet = table.columns.options.get("coordinates") == "feet"
    for role in "xy":
        # A unit in the header outranks a known layout's, but not the user's.
        unit = table.units[role]
        if in_feet and (unit not in METRES or "coordinates" in table.stated.given):
            unit = "ft"
        values[role] = values[role] * METRES.get(unit or "m", 1.0)


def repeats(values: Values, *roles: str) -> NDArray[np.bool_]:
    """Return which rows equal the row before them in all of `roles`."""
    return np.concatenate([[False], np.all([values[role][1:] == values[role][:-1] for role in roles], axis=0)])


def _usual_step(values: Values, steps: NDArray[np.float64]) -> float:
    """Return the median of the steps, other than zero, between one vehicle's consecutive fixes."""
    steps = steps[repeats(values, "id")[1:] & (steps > 0)]
    return float(np.median(steps)) if steps.size else np.inf


def _off_the_globe(values: Values) -> NDArray[np.bool_]:
    return (abs(values["y"]) > 90) | (values["x"] < -180) | (values["x"] > 360)


def _holds_degrees(table: TableReader, values: Values) -> bool:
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


def _project(table: TableReader, values: Values) -> None:
    """Turn degrees into metres on the plane that touches the globe at the median fix."""
    outside = _off_the_globe(values)
    if outside.mean() > 0.5:
        row, one_column = outside.argmax(), "x" in table.indices and table.indices["x"] == table.indices["y"]
        advice = hint(point_order="lat_lon") if one_column else f"{asking('lat', 'lon')} or {asking('x', 'y')}"
        raise InputError(
            f"{table.path}: latitude {values['y'][row]:g} and longitude {values['x'][row]:g} are not on the globe. If "
            f"they are swapped or in metres, set {advice}. The columns are: {table.layout.listing()}"
        )
    table.discard(values, outside, "position out of range")
    table.discard(values, (values["x"] == 0) & (values["y"] == 0), "no GPS fix (0, 0)")
    lon, lat = (np.quantile(values[role], 0.5, method="lower") for role in "xy")
    values["x"] = ((values["x"] - lon + 180) % 360 - 180) * (_METRES_PER_DEGREE * np.cos(np.radians(lat)))
    values["y"] = (values["y"] - lat) * _METRES_PER_DEGREE


def seconds(table: TableReader, values: Values) -> NDArray[np.float64]:
    """Return the times in seconds."""
    time = values["time"]
    if cast(Times, table.gathered["time"]).dated:
        return time
    if abs(time).max() > 2.0**64:
        raise InputError(f"{table.path}: a time of {abs(time).max():g} is out of range; check the column")
    unit, rate = table.units["time"], table.columns.options.get("frame_rate")
    in_frames = name_key(table.used["time"]) in FRAME_NAMES
    # The rate of a known layout is that of its frames, and does not apply to another column that the user chose.
    if rate and unit not in SECONDS and (in_frames or "frame_rate" in table.stated.given):
        return time / float(rate)
    if in_frames and unit not in SECONDS:
        advice = "give the frames in a second with columns={frame_rate=NUMBER}"
        raise InputError(f"{table.path}: its times are numbers of frames; {advice}")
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
