"""What a cache's `capacity` means in this family."""

from edgemarl.extend import InputError, parse_capacity

_MOST = 10**18


def counts_bytes(setting: float | str) -> bool:
    """Tell whether a capacity is in bytes. Raise if it is no capacity, or if it is zero."""
    value, unit = parse_capacity(setting)
    if not value:
        raise ValueError(f"capacity is {setting}, so the cache could hold nothing; give it room for an object")
    return unit == "bytes"


def amount(setting: float | str, objects: int) -> int:
    """Return a capacity in objects or in bytes. A percentage is of the number of `objects`."""
    value, unit = parse_capacity(setting)
    if (whole := int(value * objects if unit == "share" else value)) < 1:
        least = f"one of the {objects:,} objects" if unit == "share" else "one byte"
        raise InputError(f"capacity is {setting}, which is less than {least}, so the cache could hold nothing")
    return min(whole, _MOST)
