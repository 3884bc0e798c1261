"""A table that a user gives as an array or a data frame, in place of a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic_core import core_schema


@dataclass(frozen=True)
class TableInMemory:
    """A copy of a user's table.

    Attributes:
        columns: Its columns, as an Arrow table.
        named: Whether the user's columns had names.
        sha256: The digest of its names and values.
    """

    columns: Any = field(compare=False, repr=False)
    named: bool
    sha256: str

    def __str__(self) -> str:
        """Return what stands for it in messages and results."""
        return f"<{self.columns.num_rows:,} rows in memory, {self.sha256[:12]}>"

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.is_instance_schema(cls)


def is_table(value: object) -> bool:
    """Tell whether `value` is an array, a list, a data frame or a dict of columns."""
    return isinstance(value, list | tuple | range | Mapping) or any(
        hasattr(value, name) for name in ("__array__", "__arrow_c_stream__")
    )


def recordable(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return overrides as JSON can hold them, with a short text in place of a table."""
    return {key: str(value) if isinstance(value, TableInMemory) else value for key, value in overrides.items()}
