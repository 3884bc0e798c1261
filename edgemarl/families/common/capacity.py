"""Reads a `capacity` setting, and divides a total among the servers."""

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_CAPACITY = 10**18
# Ten files of 0.1 must fill a cache of 1, however their sum is rounded.
SLACK = 1 + 1e-12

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
    """Return what `2000`, `"128MiB"` or `"20%"` stands for."""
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


def divide(total: int, weights: Sequence[int]) -> NDArray[np.int64]:
    """Split `total` into whole parts in proportion to `weights` (Mahenge and Kitindi, Eq. 2).

    The largest remainders get what is left.
    """
    whole = sum(weights)
    parts, remainders = np.array([divmod(total * weight, whole) for weight in weights], dtype=np.int64).T.copy()
    parts[np.argsort(-remainders, kind="stable")[: total - parts.sum()]] += 1
    return parts
