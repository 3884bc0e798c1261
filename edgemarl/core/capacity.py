"""Reads a `capacity` setting."""

import re
from fractions import Fraction
from typing import Literal, NamedTuple

MAX_CAPACITY = 10**18

_BYTES = {"b": 1} | {
    f"{prefix}{ending}": base**power
    for power, prefix in enumerate("kmgtp", start=1)
    for ending, base in (("b", 1000), ("ib", 1024))
}
_CAPACITY = re.compile(r"\s*(\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})\s*(%|[a-z]*)\s*")


class Capacity(NamedTuple):
    """A capacity as the user wrote it: a bare number, bytes, or a share of the library."""

    value: Fraction
    unit: Literal["number", "bytes", "share"]


def parse_capacity(setting: float | str) -> Capacity:
    """Return what a capacity stands for: its `value`, and its `unit`, which is "number", "bytes" or "share".

    Args:
        setting: Such as `2000`, `"128MiB"` or `"20%"`. Anything else raises a `ValueError`, which pydantic reports.

    """
    match = _CAPACITY.fullmatch(str(setting).lower())
    value, unit = (Fraction(match[1]), match[2]) if match else (Fraction(), None)
    if unit == "%":
        capacity = Capacity(value / 100, "share")
    elif unit in _BYTES:
        capacity = Capacity(value * _BYTES[unit], "bytes")
    elif unit == "" and value.denominator == 1:
        capacity = Capacity(value, "number")
    else:
        raise ValueError(
            f'capacity is {setting!r:.60}, but it should be a whole number of files (2000), a size ("7GB", "128MiB") '
            'or a share of the library ("20%")'
        )
    if capacity.value > MAX_CAPACITY:
        raise ValueError(f"capacity is {setting!r}; the limit is {MAX_CAPACITY:.0e}")
    return capacity
