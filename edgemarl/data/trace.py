"""A request log in memory, whatever its source."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
