"""Columns of times: plain numbers, or dates and clock times in their many spellings."""

import re
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgemarl.data.table.columns import asking, hint
from edgemarl.data.table.values import AmbiguousError, Faults, Numbers, mask, matching
from edgemarl.errors import InputError

CLOCK = r"\d{1,3}:\d\d(?::\d\d(?:[.,]\d+)?)?"

_DAY_S = 86400
_MAX_DAYS = 100_000
_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b")
_COMPACT = r"^((?:19|20)\d\d)(0\d|1[0-2])([0-3]\d)[T _]?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?Z?)$"
_DATED = rf"\d:\d\d|\d[-/ ][A-Za-z]{{3}}|[A-Za-z]{{3}}\.? \d|\d[-/年]\d+[-/月]\d|^\d+\.\d\d?\.\d+$|{_COMPACT}"
_MOMENT = (
    r"(?i)^\[?(?:(?P<day>.{6,40}?)(?:[T :,_]+|\]?$))??"
    r"(?:(?P<hour>\d{1,3}):(?P<minute>[0-5]\d)(?::(?P<second>(?:[0-5]\d|60)(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zone_hour>[01]?\d):?(?P<zone_minute>[0-5]\d)?)?"
    r"(?: UTC)?(?P<year> \d{4})?)?\]?$"
)


class Times:
    """Times. Numbers stay as they are; dates become seconds since 1970, taken as UTC where they have no offset.

    Args:
        numbers: Gathers the column if it turns out to hold numbers.
        order: The order of day, month and year, if the user gave it.
    """

    def __init__(self, numbers: Numbers, order: str | None) -> None:
        self.dated: bool | None = None
        self._numbers = numbers
        self._orders = (order,) if order else _ORDERS
        self._leading_gaps = 0
        # Only the whole column can tell the order of day and month, so each day is kept under every reading.
        self._day_numbers = {"": 0}
        self._readings = [[0.0] * len(self._orders)]
        self._days: list[NDArray[np.int32]] = []
        self._seconds: list[NDArray[np.float64]] = []
        self._has_day: bool | None = None

    def add(self, cells: pa.Array) -> Faults:
        if self.dated is None:
            if cells.null_count == len(cells):
                self._leading_gaps += len(cells)
                return {}
            self.dated = bool(matching(cells.drop_null()[:100], _DATED).mean() >= 0.5)
            self.add(pa.nulls(self._leading_gaps, pa.string()))
        if not self.dated:
            return self._numbers.add(cells)
        days, seconds = self._iso(cells) or self._spelled(cells)
        self._days.append(days)
        self._seconds.append(seconds)
        return {"is not a date or time like 2024-01-31 13:45:00": np.isnan(seconds) & mask(cells.is_valid())}

    def finish(self) -> NDArray[Any]:
        if not self.dated:
            return self._numbers.finish()
        days, seconds = np.concatenate(self._days), np.concatenate(self._seconds)
        self._days, self._seconds = [], []
        used = np.zeros(len(self._readings), bool)
        used[days[~np.isnan(seconds)]] = True
        seconds += self._day_starts(used)[days]
        return seconds

    @property
    def clock_only(self) -> bool:
        """Whether these are times of day without dates."""
        return bool(self.dated) and not self._has_day

    def check_midnight(self, where: object, steps: NDArray[Any]) -> None:
        """Raise if these are clock times without dates, and one of the `steps` between them goes back over midnight."""
        if self.clock_only and (steps < -_DAY_S / 2).any():
            raise InputError(
                f"{where}: the time column has no dates and seems to pass midnight; name their column with "
                f"{asking('date')}"
            )

    def _iso(self, cells: pa.Array) -> tuple[NDArray[np.int32], NDArray[np.float64]] | None:
        for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
            with suppress(pa.ArrowInvalid):
                if self._has_day is not False and len(cells.drop_null()[:16].cast(kind)):
                    micros = cells.cast(kind).cast(pa.int64()).to_numpy(zero_copy_only=False)
                    self._has_day = True
                    return np.zeros(len(cells), np.int32), micros / 1e6
        return None

    def _spelled(self, cells: pa.Array) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        distinct = pc.dictionary_encode(cells.fill_null("?"))
        texts = pc.replace_substring_regex(distinct.dictionary, _COMPACT, r"\1-\2-\3 \4:\5:\6")
        parts = pc.extract_regex(texts, _MOMENT)

        def text(name: str) -> pa.Array:
            return pc.struct_field(parts, name).fill_null("")

        def number(name: str) -> NDArray[np.float64]:
            return pc.replace_substring(pc.utf8_lpad(text(name), 1, "0"), ",", ".").cast(pa.float64()).to_numpy()

        names = pc.dictionary_encode(pc.binary_join_element_wise(text("day"), text("year"), ""))
        numbers = np.array([self._day_number(name) for name in names.dictionary.to_pylist()], np.int32)
        days = numbers[names.indices.to_numpy()]
        valid = mask(parts.is_valid()) & (days >= 0)
        if self._has_day is None and valid.any():
            self._has_day = bool(days[valid.argmax()])
        hour, twelve_hour = number("hour"), matching(text("half"), ".")
        valid &= ((days > 0) == self._has_day) & (hour <= np.where(twelve_hour, 12, np.where(days > 0, 24, np.inf)))
        hour = np.where(twelve_hour, hour % 12 + 12 * matching(text("half"), "[pP]"), hour)
        zone = np.where(matching(text("sign"), "-"), -60, 60) * (60 * number("zone_hour") + number("zone_minute"))
        seconds = np.where(valid, 3600 * hour + 60 * number("minute") + number("second") - zone, np.nan)
        rows = distinct.indices.to_numpy()
        return days.clip(0)[rows], seconds[rows]

    def _day_number(self, name: str) -> int:
        """Return the index of a day among the readings, or -1 if it is no day."""
        if name not in self._day_numbers:
            readings = [_day_start(name, order, forced=len(self._orders) == 1) for order in self._orders]
            if np.isnan(readings).all() or len(self._readings) > _MAX_DAYS:
                return -1
            self._day_numbers[name] = len(self._readings)
            self._readings.append(readings)
        return self._day_numbers[name]

    def _day_starts(self, used: NDArray[np.bool_]) -> NDArray[np.float64]:
        readings = np.array(self._readings).T
        possible = readings[~np.isnan(readings).any(axis=1)]
        names = list(self._day_numbers)
        if not len(possible):
            first, second = (names[np.isnan(reading).argmax()] for reading in readings[:2])
            raise AmbiguousError(f'mixes orders of day and month, as in "{first}" and "{second}"; write them one way')
        # Readings that only shift the whole column, as those of a single day do, give the same simulation.
        shifts = possible - possible[0]
        if used.any() and np.ptp(shifts[:, used], axis=1).any():
            example = names[shifts.any(axis=0).argmax()]
            raise AmbiguousError(
                f'has dates such as "{example}" that can be read in two ways; give the order of day, month and year: '
                f'{hint(date_order="dmy")}, "mdy" or "ymd"'
            )
        return possible[0]


def _day_start(name: str, order: str, forced: bool) -> float:
    """Return the second at which a day starts, or NaN. `order` counts only where the spelling leaves it open."""
    words = re.findall(r"[0-9]+|[a-z]+", _WEEKDAY.sub("", name.lower()))
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3:
        return np.nan
    if len(words[0]) == 4 and words[0].isdigit():
        order = "ymd"
    elif words[0].isalpha():
        order = "mdy"
    elif not forced and (words[1].isalpha() or "." in name):
        order = "dmy"
    parts = dict(zip(order, words, strict=True))
    months = [str(n) for n, month in enumerate(_MONTHS.split(), 1) if month.startswith(parts["m"]) and parts["m"][2:]]
    try:
        year = int(parts["y"])
        year += {2: 2000 if year < 69 else 1900, 4: 0}[len(parts["y"])]
        day = date(year, int(months[0] if months else parts["m"]), int(parts["d"]))
    except (KeyError, ValueError, OverflowError):
        return np.nan
    return float((day - date(1970, 1, 1)).days * _DAY_S)
