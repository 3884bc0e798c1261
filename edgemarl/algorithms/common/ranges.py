"""The range of an argument, stated in its annotation: `gamma: Share`, `net_arch: Sequence[Count]`."""

import math
from typing import Annotated, Any, NamedTuple, get_args

from edgemarl.errors import InputError


class Range(NamedTuple):
    """The least and the greatest value of a number, or of each number in a list."""

    least: float
    most: float = math.inf
    excludes_least: bool = False

    def check(self, name: str, given: Any, value: Any) -> None:
        """Raise unless `value`, which is what the user's `given` was converted to, lies in the range."""
        values = value if isinstance(value, list | tuple) else [value]
        numbers = [each for each in values if isinstance(each, int | float)]
        inside = all(math.isfinite(number) and self.least <= number <= self.most for number in numbers)
        if isinstance(given, bool) or not inside or (self.excludes_least and self.least in numbers):
            wanted = f"from {self.least} to {self.most}" if self.most < math.inf else f"of at least {self.least}"
            wanted = f"above {self.least}" if self.excludes_least else wanted
            raise InputError(f"{name} is {given!r:.60}, but it should be a number {wanted}")


Share = Annotated[float, Range(0, 1)]
Amount = Annotated[float, Range(0)]
Count = Annotated[int, Range(1)]
Tally = Annotated[int, Range(0)]
"""A count that may be 0."""


def range_of(annotation: Any) -> Range | None:
    """Return the range that an annotation states, at any depth."""
    if isinstance(annotation, Range):
        return annotation
    return next(filter(None, map(range_of, get_args(annotation))), None)
