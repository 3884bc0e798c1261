"""What a cache's `capacity` means in this family."""

from edgemarl.extend import InputError, parse_capacity

_MOST = 10**18


def counts_bytes(setting: float | str) -> bool:
    """Tell whether a capacity is in bytes. Raise if it is no capacity, or if it is zero."""
    try:
        value, unit = parse_capacity(setting)
    except ValueError:
        raise InputError(
            f"capacity is {setting!r:.60}, but it should be a whole number of objects (300), a share of all objects "
            '("10%") or a size ("2GiB"), up to 1e18. In a list, write the last two in quotes'
        ) from None
    if not value:
        raise InputError(f"capacity is {setting}, so the cache could hold nothing; give it room for an object")
    return unit == "bytes"


def amount(setting: float | str, objects: int) -> int:
    """Return a capacity in objects or in bytes. A percentage is of the number of `objects`."""
    value, unit = parse_capacity(setting)
    if (whole := int(value * objects if unit == "share" else value)) < 1:
        least = f"one of the {objects:,} objects" if unit == "share" else "one byte"
        raise InputError(f"capacity is {setting}, which is less than {least}, so the cache could hold nothing")
    return min(whole, _MOST)
