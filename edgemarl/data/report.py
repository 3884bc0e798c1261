"""The record of what was read from a user's file."""

from typing import Any

from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, model_serializer

FILTERED = "left out by only"
# Rows that hold no data, or that the user or the task means to leave out.
_HARMLESS = {
    FILTERED,
    *("title line", "repeated header", "totals row", "repeated", "not a vehicle"),
    *("parallel or reverse link", "link from a node to itself"),
    *("not among the most requested objects", "after the last full slot", "after the last step"),
}
_MOST_DROPPED = 0.01


class ReadReport(BaseModel):
    """What a reader took from a file. Results store it, so that a reader of a score can tell what it was measured on.

    Attributes:
        file: The base name of the file or folder.
        sha256: The digest of the input as stored, before decompression.
        columns: The column used for each role.
        rows: How many rows were kept.
        dropped: How many rows were dropped, by reason.
        servers: For a log with a column of servers, the agent that each value stands for.
        warnings: What the reader found doubtful. A result lists these with its other warnings, and not here.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    file: str
    sha256: str
    columns: dict[str, str]
    rows: int
    dropped: dict[str, int]
    servers: dict[str, str] = {}
    warnings: list[str] = []

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in serialise(self).items() if key not in ("servers", "warnings") or value}

    def doubts(self) -> list[str]:
        """Return the reader's warnings, and one more if many rows were lost."""
        lost = {reason: count for reason, count in self.dropped.items() if reason not in _HARMLESS}
        total = self.rows + sum(count for reason, count in self.dropped.items() if reason != FILTERED)
        if sum(lost.values()) <= _MOST_DROPPED * total:
            return self.warnings
        reasons = ", ".join(f"{reason}: {count:,}" for reason, count in lost.items())
        warning = f"{self.file}: {sum(lost.values()):,} of {total:,} rows were dropped ({reasons})"
        if lost.keys() & {"no size", "size of zero or less"}:
            warning += '; to keep the rows without a size, count objects instead, with columns={size="none"}'
        if "an impossible jump" in lost:
            warning += "; check the units of time and position, and that each id is one vehicle"
        return [*self.warnings, warning]

    def narrowed(self, rows: int, unused: dict[str, int]) -> "ReadReport":
        """Return the report of a task that keeps only `rows` of what was read, and counts the rest in `unused`."""
        dropped = self.dropped | {reason: count for reason, count in unused.items() if count}
        return self.model_copy(update={"rows": rows, "dropped": dropped})
