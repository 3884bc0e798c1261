"""Request logs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.memory import TableInMemory
from edgemarl.data.report import ReadReport


@dataclass(frozen=True)
class Trace:
    """A request log in time order. Ties, and logs without times, keep the file's order.

    Attributes:
        objects: The object of each request, numbered from 0 by first appearance.
        sizes: The size of each request in bytes, if the log has sizes.
        clients: The client of each request, numbered from 0 by first appearance, if the log has clients.
        report: What was read and what was dropped.
        servers: The server of each request, as an index into `server_names`, if the log has servers.
        server_names: What the log calls its servers, in order of first appearance.
    """

    objects: NDArray[np.int32]
    sizes: NDArray[np.int64] | None
    clients: NDArray[np.int32] | None
    report: ReadReport
    servers: NDArray[np.int32] | None = None
    server_names: tuple[str, ...] = ()


def read_trace(path: Path | TableInMemory, columns: Mapping[str, str | int] | None = None) -> Trace:
    """Read a request log: a table, one id a line, webcachesim's format or libCacheSim's `oracleGeneral`.

    `columns` maps the roles `id`, `time`, `date`, `size`, `client` and `server` to a header name, a position counted
    from 1, or "none". Its other keys are in docs/your-own-data.md.
    """
    from edgemarl.data.formats.logs import read_log  # Loads pyarrow, which most runs never need.

    values, report, server_names = read_log(path if isinstance(path, TableInMemory) else Path(path), columns)
    return Trace(values["id"], values.get("size"), values.get("client"), report, values.get("server"), server_names)
