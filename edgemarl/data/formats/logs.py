"""Request logs: finding their format and columns, and putting the requests in order."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgemarl.data.formats import log_checks
from edgemarl.data.formats.access_logs import access_log, request_parts
from edgemarl.data.formats.json_lines import json_lines
from edgemarl.data.formats.log_layouts import is_webcachesim, recognise
from edgemarl.data.formats.oracle_general import binary_format, read_records
from edgemarl.data.formats.parquet import parquet
from edgemarl.data.formats.w3c import w3c
from edgemarl.data.memory import TableInMemory
from edgemarl.data.numbering import by_first_appearance
from edgemarl.data.table import source
from edgemarl.data.table.columns import BYTES, Columns, Vocabulary, base_role
from edgemarl.data.table.layout import Layout
from edgemarl.data.table.reader import TIME_NAMES, TableReader
from edgemarl.data.table.rules import Rules, require
from edgemarl.data.table.times import Times
from edgemarl.data.trace import Trace
from edgemarl.errors import InputError

MAX_OBJECT_BYTES = 2**50

_Values = dict[str, NDArray[Any]]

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
_VOCABULARY = Vocabulary(_ROLES, ("date_order", "size_unit", "only"), joined=("id", "size"), on_request=("count",))
_FORMATS = (parquet, json_lines, w3c, access_log)
_WEBCACHESIM = {"time": 0, "id": 1, "size": 2}


def read_log(path: Path | TableInMemory, given: Mapping[str, Any] | None, with_sizes: bool) -> Trace:
    """Return a log's requests in time order."""
    columns = Columns.parse(given, _VOCABULARY)
    if "id" not in columns.usual:
        raise InputError('columns: id cannot be "none", since a request log needs its objects')
    # A user who says what the clients are means them to decide where requests go.
    if ("client" in columns.chosen or "client" not in columns.usual) and "server" not in columns.chosen:
        columns.usual.pop("server", None)
    table, tally = TableReader(path, columns, counts_bytes=True), log_checks.ColumnTally()
    if isinstance(path, Path) and (kind := binary_format(table, path)):
        roles = [role for role in _WEBCACHESIM if role in columns.usual and (with_sizes or role != "size")]
        values, operations = read_records(table, path, kind, roles)
        if not columns.keeps_all_rows:
            tally.tallies["operation"].update(operations)
    else:
        values = _read_table(table, tally, with_sizes)
    table.warnings += tally.warnings(table.used["id"])
    if with_sizes:
        table.warnings += log_checks.ignored_sizes(table)

    if "size" in values:
        _settle_sizes(table, values)
    if "count" in values:
        _check_counts(table, values)
    if "time" in values:
        _sort(table, values, values.pop("time"))
    counts = values.pop("count", None)
    servers = table.names("server").take(pc.unique(values["server"])).to_pylist() if "server" in values else []
    for role in values.keys() - {"size"}:
        values[role] = by_first_appearance(values[role])
    if counts is not None:
        values = {role: column.repeat(counts) for role, column in values.items()}
    table.warnings += log_checks.odd_objects(table, values["id"], values.get("size"))
    report = table.report([path] if isinstance(path, Path) else [], len(values["id"]))
    unread = "" if "size" in table.columns.given else _unread_numbers(table)
    return Trace(
        objects=values["id"],
        sizes=values.get("size"),
        clients=values.get("client"),
        report=report,
        servers=values.get("server"),
        server_names=tuple(servers),
        unread=unread,
    )


def _read_table(table: TableReader, tally: log_checks.ColumnTally, with_sizes: bool) -> _Values:
    if isinstance(table.path, Path):
        source.check_size(table.path, [table.path])
    whole_requests = None
    for block in table.read(table.path, Rules(partial(_complete, table, tally, with_sizes), _FORMATS, recognise)):
        if whole_requests is None:
            whole_requests = table.layout.mostly(table.indices["id"], r"[A-Z]+ \S.* HTTP/[\d.]+")
        if whole_requests:
            block.cells["id"] = request_parts(block.cells["id"])["url"]
        tally.look(block)
        table.add(block)
    values = table.finish()
    for role in values.keys() & {"client", "server"}:
        if table.names(role)[:2].to_pylist() == [""]:
            del values[role], table.used[role]
    if "server" in values:
        table.discard(values, values["server"] == table.names("server").index("").as_py(), "no server")
    return values


def _complete(
    table: TableReader,
    tally: log_checks.ColumnTally,
    with_sizes: bool,
    where: str,
    layout: Layout,
    indices: dict[str, int],
) -> dict[str, int]:
    if layout.width == 1 and not indices:
        return {"id": 0}
    if "id" not in indices and not layout.header and is_webcachesim(layout):
        taken = [index for role, index in indices.items() if role not in table.columns.only]
        free = {role: index for role, index in _WEBCACHESIM.items() if index not in taken}
        indices = {role: index for role, index in free.items() if role in table.columns.usual} | indices
    require(where, layout, indices, "id")
    indices |= tally.choose(layout, indices, table.columns)
    return {role: index for role, index in indices.items() if with_sizes or base_role(role) != "size"}


def _settle_sizes(table: TableReader, values: _Values) -> None:
    """Add up the columns of sizes, as bytes, and drop the requests for nothing."""
    parts = []
    for role in [role for role in values if base_role(role) == "size"]:
        part, scale = values.pop(role), BYTES.get(table.units.get(role) or "b", 1)
        if part.max().item() * scale > MAX_OBJECT_BYTES:
            raise InputError(f"{table.path}: a size of {part.max():g} is past the limit of 1 PiB; check the column")
        if scale > 1:
            part = np.where(part > 0, np.rint(part.clip(0) * float(scale)).clip(1), 0)
        parts.append((part.clip(0) if part.min() < 0 else part).astype(np.int64, copy=False))
    values["size"] = sum(parts[1:], parts[0])
    table.discard(values, values["size"] == 0, "size of zero or less")


def _check_counts(table: TableReader, values: _Values) -> None:
    counts = values["count"]
    if (wrong := (counts < 0) | (counts != np.rint(counts))).any():
        raise InputError(f"{table.path}: a count of {counts[wrong][0]:g} is not a whole number of requests")
    source.check_rows(table.path, counts.sum(dtype=np.float64), "requests with its counts")
    values["count"] = counts.astype(np.int64)
    table.discard(values, counts == 0, "count of zero")


def _sort(table: TableReader, values: _Values, time: NDArray[Any]) -> None:
    if not (time[1:] < time[:-1]).any():
        return
    if isinstance(times := table.gathered.get("time"), Times):
        times.check_midnight(table.path, np.diff(time))
    table.warnings += log_checks.odd_times(table, time)
    order = np.argsort(time, kind="stable")
    for role in values:
        values[role] = values[role][order]


def _unread_numbers(table: TableReader) -> str:
    """Return the columns of numbers that have no role, for a message."""
    layout = table.layout
    others = [index for index in range(layout.width) if not layout.mostly(index, r"\d[\d.,]*")]
    return layout.listing(without=[*others, *table.indices.values()])
