"""The record of what was read from a user's file."""

from pydantic import BaseModel, ConfigDict


class ReadReport(BaseModel):
    """What a reader took from a file. Results store it, so that a reader of a score can tell what it was measured on.

    Attributes:
        file: The base name of the file or folder.
        sha256: The digest of the input as stored, before decompression.
        columns: The column used for each role.
        rows: How many rows were kept.
        dropped: How many rows were dropped, by reason.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    file: str
    sha256: str
    columns: dict[str, str]
    rows: int
    dropped: dict[str, int]

    def narrowed(self, rows: int, unused: dict[str, int]) -> "ReadReport":
        """Return the report of a task that keeps only `rows` of what was read, and counts the rest in `unused`."""
        dropped = self.dropped | {reason: count for reason, count in unused.items() if count}
        return self.model_copy(update={"rows": rows, "dropped": dropped})
