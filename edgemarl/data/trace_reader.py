"""Reads a user's request log. The readers of the formats are imported only when a log is read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edgemarl.data.memory import TableInMemory
from edgemarl.data.trace import Trace


def read_trace(path: Path | TableInMemory, columns: Mapping[str, Any] | None = None, with_sizes: bool = True) -> Trace:
    """Read a request log in any of the formats of docs/your-own-data.md, which also describes `columns`.

    Without `with_sizes` the sizes are not read, and so no row is dropped for its size.
    """
    from edgemarl.data.formats.logs import read_log  # Loads pyarrow, which most runs never need.

    return read_log(path if isinstance(path, TableInMemory) else Path(path), columns, with_sizes)
