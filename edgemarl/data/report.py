"""The record of what was read from a user's file."""

from typing import Any

from pydantic import ConfigDict, SerializerFunctionWrapHandler, model_serializer

from edgemarl.validation import Lasting


class ReadReport(Lasting):
    """What a reader took from a file. Results store it, so that a reader of a score can tell what it was measured on.

    Attributes:
        file: The base name of the file or folder.
        sha256: The digest of the input as stored, before decompression.
        columns: The column used for each role.
        rows: How many rows were kept.
        dropped: How many rows were dropped, by reason.
        servers: For a log with a column of servers, the agent that each value stands for.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    file: str
    sha256: str
    columns: dict[str, str]
    rows: int
    dropped: dict[str, int]
    servers: dict[str, str] = {}

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in serialise(self).items() if key != "servers" or value}

    def narrowed(self, rows: int, unused: dict[str, int]) -> "ReadReport":
        """Return the report of a task that keeps only `rows` of what was read, and counts the rest in `unused`."""
        dropped = self.dropped | {reason: count for reason, count in unused.items() if count}
        return self.model_copy(update={"rows": rows, "dropped": dropped})
