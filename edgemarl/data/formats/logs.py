"""Request logs, as text tables and in libCacheSim's `oracleGeneral` format."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgemarl.data.memory import TableInMemory
from edgemarl.data.report import ReadReport
from edgemarl.data.table import source
from edgemarl.data.table.columns import BYTES, Columns, hint
from edgemarl.data.table.layout import Layout
from edgemarl.data.table.reader import TIME_NAMES, Complete, Table, require
from edgemarl.data.table.rows import Block
from edgemarl.data.table.typed import BATCH_ROWS
from edgemarl.data.table.values import Labels, by_first_appearance
from edgemarl.data.text import is_binary
from edgemarl.errors import InputError

MAX_OBJECT_BYTES = 2**50

_ROLES = {
    "id": "object objectid obj objid oid objectkey objectname key cachekey content contentid contentname item itemid "
    "file fileid filename url uri path requesturl requesturi csuristem resource resourceid video videoid movie "
    "movieid page pageid asset assetid lbn lba block blockid",
    "time": TIME_NAMES,
    "date": "day",
    "size": "objectsize objsize filesize contentsize itemsize valuesize responsesize requestsize reqsize iosize sz "
    "bytes nbytes numbytes bytessent bodybytessent responsebytes scbytes length len contentlength",
    "client": "clientid clientip cip ip ipaddress remoteaddr srcip sourceip user userid uid username device deviceid",
    "server": "serverid edge edgeid node nodeid",
}
_RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
_WEBCACHESIM = {"time": 0, "id": 1, "size": 2}


def read_log(
    path: Path | TableInMemory, given: Mapping[str, str | int] | None
) -> tuple[dict[str, NDArray[Any]], ReadReport, tuple[str, ...]]:
    """Return each request's values by role, the report and the servers' names, as `Trace` describes them."""
    columns = Columns.parse(given, _ROLES, "date_order", "size_unit")
    if "id" not in columns.usual:
        raise InputError('columns: id cannot be "none", since a request log needs its objects')
    # A user who says what the clients are means them to decide where requests go.
    if ("client" in columns.chosen or "client" not in columns.usual) and "server" not in columns.chosen:
        columns.usual.pop("server", None)
    table = Table(path, columns, counts_bytes=True)
    # A record's first bytes can pass for the mark of a wide text.
    if isinstance(path, Path) and (_has_records(start := source.first_bytes(path)) or is_binary(start)):
        values = _read_records(table, path)
    else:
        for block in _blocks(table, partial(_complete, columns)):
            table.add(block)
        values = table.finish()
        for role in values.keys() & {"client", "server"}:
            if _names(table, role)[:2].to_pylist() == [""]:
                del values[role], table.used[role]
        if "server" in values:
            table.discard(values, values["server"] == _names(table, "server").index("").as_py(), "no server")

    if "size" in values:
        table.discard(values, values["size"] <= 0, "size of zero or less")
        scale = BYTES.get(table.units.get("size") or "b", 1)
        if values["size"].max().item() * scale > MAX_OBJECT_BYTES:
            raise InputError(f"{path}: a size of {values['size'].max():g} is past the limit of 1 PiB; check the column")
        if scale > 1:
            values["size"] = np.rint(values["size"] * float(scale)).clip(1)
        values["size"] = values["size"].astype(np.int64, copy=False)
    time = values.pop("time", None)
    if time is not None and (time[1:] < time[:-1]).any():
        order = np.argsort(time, kind="stable")
        for role in values:
            values[role] = values[role][order]
    servers = _names(table, "server").take(pc.unique(values["server"])).to_pylist() if "server" in values else []
    for role in values.keys() - {"size"}:
        values[role] = by_first_appearance(values[role])
    return values, table.report([path] if isinstance(path, Path) else [], len(values["id"])), tuple(servers)


def _blocks(table: Table, complete: Complete) -> Iterator[Block]:
    if isinstance(given := table.path, TableInMemory):
        return table.read_typed(given, iter(given.columns.to_batches(BATCH_ROWS)), given.named, complete)
    source.check_size(given, [given])
    return table.read(given, complete)


def _names(table: Table, role: str) -> pa.Array:
    return cast(Labels, table.gathered[role]).names


def _complete(columns: Columns, where: str, layout: Layout, indices: dict[str, int]) -> dict[str, int]:
    if layout.width == 1 and not indices:
        return {"id": 0}
    if "id" not in indices and not layout.header and _is_webcachesim(layout):
        free = {role: index for role, index in _WEBCACHESIM.items() if index not in indices.values()}
        indices = {role: index for role, index in free.items() if role in columns.usual} | indices
    require(where, layout, indices, "id")
    return indices


def _is_webcachesim(layout: Layout) -> bool:
    """Tell whether there are three columns, and no sign that the time is in another than the first."""

    def rises(index: int) -> bool:
        numbers = [float(cell) for cell in layout.column(index) if re.fullmatch(r"\d+(\.\d+)?", cell)]
        return len(numbers) >= 10 and len(set(numbers)) > 1 and all(a <= b for a, b in pairwise(numbers))

    if layout.width != 3 or not all(any(re.search(r"\d", cell) for cell in layout.column(index)) for index in (0, 2)):
        return False
    return rises(0) or len(set(layout.column(0))) == 1 or not (rises(1) or rises(2))


def _has_records(start: bytes) -> bool:
    following = np.frombuffer(start, _RECORD, len(start) // _RECORD.itemsize)["next"]
    # The format has no mark, but this field is the index of a later request, or one of the codes for "never".
    plausible = ((following > 0) & (following < 2**40)) | np.isin(following, [-1, -2, 2**63 - 1])
    return bool(plausible.size and plausible.all())


def _read_records(table: Table, path: Path) -> dict[str, NDArray[Any]]:
    if not ("oraclegeneral" in path.name.lower() or _has_records(source.first_bytes(path))):
        raise InputError(f"{path} is neither a text table nor in the oracleGeneral format; save it as CSV")
    if table.columns.chosen:
        raise InputError(f"{path}: oracleGeneral has fixed fields; columns can only ignore one, {hint(size='none')}")
    source.check_size(path, [path], record_bytes=_RECORD.itemsize)
    table.used = {role: f"oracleGeneral {role}" for role in _WEBCACHESIM if role in table.columns.usual}
    parts: dict[str, list[NDArray[Any]]] = {role: [] for role in table.used}
    for chunk in source.chunks(path, 2**16 * _RECORD.itemsize):
        if len(chunk) % _RECORD.itemsize:
            raise InputError(f"{path} ends inside a 24-byte oracleGeneral record, so it is cut short; copy it again")
        for role, part in parts.items():
            part.append(np.frombuffer(chunk, _RECORD)[role].copy())
    return {role: np.concatenate(parts.pop(role)) for role in table.used}
