"""What one reader, such as that of request logs, adds to the table reader to choose its columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from edgemarl.data.table.columns import Columns, asking, hint
from edgemarl.data.table.contents import Format
from edgemarl.data.table.layout import Layout
from edgemarl.data.table.times import CLOCK
from edgemarl.errors import InputError

Complete = Callable[[str, Layout, dict[str, int]], dict[str, int]]
WATCHED = "watched"
"""The role of a column that a reader only looks at. It takes such cells out of each block before `add`."""


class Rules(NamedTuple):
    """One reader's formats and rules.

    Attributes:
        complete: From a file's name, its layout and the columns found, the index of each column to read.
        formats: The formats to try before delimited text.
        recognise: From a layout and the user's settings, the layout with any names that it lacks, and the settings
            that it calls for.
    """

    complete: Complete
    formats: Sequence[Format] = ()
    recognise: Callable[[Layout, Columns], tuple[Layout, Mapping[str, Any]]] = lambda layout, columns: (layout, {})


def require(where: str, layout: Layout, indices: Mapping[str, int], *roles: str) -> None:
    """Raise unless each of `roles` has a column."""
    if missing := [role for role in roles if role not in indices]:
        raise InputError(
            f"{where}: found no column for {' and '.join(missing)}. The columns are: {layout.listing()}. "
            f"Give names or positions with {asking(*missing)}"
        )


def settle_date(file: object, layout: Layout, indices: dict[str, int], columns: Columns) -> dict[str, int]:
    """Let a date column stand in for a missing time, or join a time of day. Beside full times it adds nothing."""
    if "date" not in indices:
        return indices
    date = indices.pop("date")
    if "time" not in indices:
        return indices | {"time": date} if "time" in columns.usual else indices
    times = layout.column(indices["time"])
    if any(re.match(CLOCK, cell) for cell in times):
        return indices | {"date": date}
    if all(re.fullmatch(r"\d{1,6}([.,]\d+)?", cell) for cell in times):
        raise InputError(
            f"{file}: the times may start again on each date. Write them like 13:45:00, or use only one of the two "
            f"columns: {hint(date='none')} or {hint(time='none')}"
        )
    return indices
