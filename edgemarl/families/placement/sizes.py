"""The files' sizes, and how much of them each server can hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.capacity import parse_capacity
from edgemarl.core.streams import named_key, uniforms
from edgemarl.extend import InputError

_ADVICE = 'give capacity in the unit of the sizes, or as a share of the library such as "10%"'


def listed_sizes(setting: Sequence[float], files: int) -> NDArray[np.float64]:
    """Return one size for each file, as listed or as drawn from a range. Whole ends give whole sizes."""
    if len(setting) == files:
        return np.array(setting, np.float64)
    (low, high), draws = setting, uniforms(named_key("sizes"), files)
    return low + (np.floor(draws * (high - low + 1)) if low % 1 == high % 1 == 0 else draws * (high - low))


def check_capacity(setting: float | str, sized: bool) -> None:
    """Raise unless one server's `capacity` makes sense with, or without, sizes."""
    if not isinstance(setting, str):
        if setting % 1 and not sized:
            raise ValueError(f"capacity is {setting}, but it should be a valid integer: without sizes it counts files")
    elif (unit := parse_capacity(setting).unit) == "number":
        raise ValueError(f"capacity is {setting!r}, but a number should have no quotes")
    elif unit == "bytes" and not sized:
        raise ValueError(f'capacity is "{setting}", but the files have no sizes; set sizes, or give a number of files')


def capacities(
    settings: Sequence[float | str], files: int, sizes: NDArray[np.float64] | None, bytes_a_unit: int
) -> NDArray[Any]:
    """Return each server's capacity: in whole files, or in the unit of `sizes`."""
    library = files if sizes is None else float(sizes.sum())

    def amount(setting: float | str) -> float:
        if not isinstance(setting, str):
            return setting
        value, unit = parse_capacity(setting)
        return float(value * library if unit == "share" else value / bytes_a_unit)

    found = np.minimum([float(amount(setting)) for setting in settings], library)
    if sizes is None:
        return found.astype(np.int64)
    if 0 < found.max() < sizes.min():
        raise InputError(f"capacity is {found.max():g}, but the smallest file has size {sizes.min():g}; {_ADVICE}")
    return found


def capacity_warnings(
    found: NDArray[Any], files: int, sizes: NDArray[np.float64] | None, settings: Sequence[float | str]
) -> list[str]:
    """Return a warning if the capacities that `settings` gave are so small that they may be a mistake."""
    if sizes is not None and 0 < found.max() < sizes.mean():
        return [f"capacity is {found.max():g}, below the mean size of {sizes.mean():g}; {_ADVICE}"]
    shares = [setting for setting in settings if isinstance(setting, str) and parse_capacity(setting).value]
    if shares and not found.any():
        return [f'capacity is "{shares[0]}", which is less than one of the {files:,} files, so nothing is cached']
    return []
