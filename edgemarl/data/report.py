"""The record of what was read from a user's file."""

from typing import Any

from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, model_serializer

FILTERED = "left out by only"
# Rows that hold no data, or that the user or the task means to leave out.
_HARMLESS = {
    FILTERED,
    *("repeated header", "totals row", "repeated", "not a vehicle", "count of zero"),
    *("parallel or reverse link", "link from a node to itself"),
    *("not among the most requested objects", "after the last full slot", "after the last step"),
}
_WITHOUT_SIZES = 'to keep the rows without a size, count objects instead, with columns={size="none"}'
_REMEDIES = {
    "no size": _WITHOUT_SIZES,
    "size of zero or less": _WITHOUT_SIZES,
    "an impossible jump": "check the units of time and position, and that each id is one vehicle",
    "in a track shorter than a slot": "to keep short tracks, lower slot_s",
    "commented out": 'if ids start with "#", set columns={comment="none"}',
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
        facts: Its format, its unused columns and figures such as its number of objects, for people to read.
        first_rows: The start of the table. A result does not store it.
        warnings: What the reader found doubtful. A result lists these with its other warnings, and not here.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    file: str
    sha256: str
    columns: dict[str, str]
    rows: int
    dropped: dict[str, int]
    servers: dict[str, str] = {}
    facts: dict[str, str] = {}
    first_rows: str = ""
    warnings: list[str] = []

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields = type(self).model_fields
        return {key: value for key, value in serialise(self).items() if value or fields[key].is_required()}

    def doubts(self) -> list[str]:
        """Return the reader's warnings, and one more if many rows were lost."""
        lost = {reason: count for reason, count in self.dropped.items() if reason not in _HARMLESS}
        total = self.rows + sum(count for reason, count in self.dropped.items() if reason != FILTERED)
        if sum(lost.values()) <= _MOST_DROPPED * total:
            return self.warnings
        reasons = ", ".join(f"{reason}: {count:,}" for reason, count in lost.items())
        warning = f"{self.file}: {sum(lost.values()):,} of {total:,} rows were dropped ({reasons})"
        return [
            *self.warnings,
            "; ".join([warning, *dict.fromkeys(_REMEDIES[key] for key in lost if key in _REMEDIES)]),
        ]

    def narrowed(self, rows: int, unused: dict[str, int]) -> "ReadReport":
        """Return the report of a task that keeps only `rows` of what was read, and counts the rest in `unused`."""
        dropped = self.dropped | {reason: count for reason, count in unused.items() if count}
        return self.model_copy(update={"rows": rows, "dropped": dropped})


def time_unit(seconds: float) -> tuple[str, int]:
    """Return the unit that suits a length of time, and its seconds."""
    return next((unit for unit in (("days", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * unit[1]), ("s", 1))


def span_text(span: float, in_seconds: bool = True) -> str:
    """Return a length of time in words."""
    unit, length = time_unit(span)
    return f"{span / length:,.1f} {unit}" if in_seconds else f"{span:,.10g} (the unit is not known)"
