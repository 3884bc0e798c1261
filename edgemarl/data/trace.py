"""Request logs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.memory import TableInMemory
from edgemarl.data.report import ReadReport


@dataclass(frozen=True)
class Trace:
    """A request log in time order. Ties, and logs without times, keep the file's order.

    Attributes:
        objects: The object of each request, numbered from 0. `read_trace` numbers by first appearance.
        sizes: The size of each request in bytes, if the log has sizes.
        clients: The client of each request, numbered in the same way, if the log has clients.
        report: What was read and what was dropped.
        servers: The server of each request, as an index into `server_names`, if the log has servers.
        server_names: What the log calls its servers, in order of first appearance.
        unread: The columns of numbers among which a size may have been missed, for a message.
    """

    objects: NDArray[np.int32]
    sizes: NDArray[np.int64] | None
    clients: NDArray[np.int32] | None
    report: ReadReport
    servers: NDArray[np.int32] | None = None
    server_names: tuple[str, ...] = ()
    unread: str = ""


def read_trace(path: Path | TableInMemory, columns: Mapping[str, Any] | None = None, with_sizes: bool = True) -> Trace:
    """Read a request log in any of the formats of docs/your-own-data.md, which also describes `columns`.

    Without `with_sizes` the sizes are not read, and so no row is dropped for its size.
    """
    from edgemarl.data.formats.logs import read_log  # Loads pyarrow, which most runs never need.

    return Trace(**read_log(path if isinstance(path, TableInMemory) else Path(path), columns, with_sizes))
