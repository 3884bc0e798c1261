"""libCacheSim's binary traces: `oracleGeneral`, and `oracleGeneralOpNS` with an operation and a namespace."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.report import FILTERED
from edgemarl.data.table import source
from edgemarl.data.table.columns import hint
from edgemarl.data.table.reader import TableReader
from edgemarl.data.text import is_binary
from edgemarl.errors import InputError, unknown

_COMMON = [("time", "<u4"), ("id", "<u8"), ("size", "<u4")]
_RECORDS = {
    "oracleGeneral": np.dtype([*_COMMON, ("next", "<i8")]),
    "oracleGeneralOpNS": np.dtype([*_COMMON, ("op", "u1"), ("namespace", "<u2"), ("next", "<i8")]),
}


def binary_format(table: TableReader, path: Path) -> str | None:
    """Return the name of a file's format, or None if it is text or Parquet."""
    start, name = source.first_bytes(path), path.name.lower()
    fitting = [kind for kind, record in _RECORDS.items() if _fits(start, record)]
    # A record's first bytes can pass for the mark of a wide text.
    if start.startswith(source.PARQUET_MARK) or not (fitting or is_binary(start)):
        return None
    named = [kind for kind in _RECORDS if kind.lower() in name][-1:]
    if not (fitting or named):
        raise InputError(f"{path} is neither a text table nor in the oracleGeneral format; save it as CSV")
    if not fitting:
        table.warnings.append(
            f"it is read as {named[0]} because of its name, but its records do not point to later requests, as that "
            "format's do; check that it is not in another binary format"
        )
    return fitting[0] if len(fitting) == 1 else (named or fitting)[0]


def _fits(start: bytes, record: np.dtype[Any]) -> bool:
    following = np.frombuffer(start, record, len(start) // record.itemsize)["next"]
    # The formats have no mark, but this field is the index of a later request, or one of the codes for "never".
    plausible = ((following > 0) & (following < 2**40)) | np.isin(following, [-1, -2, 2**63 - 1])
    return bool(plausible.size and plausible.all())


def read_records(
    table: TableReader, path: Path, kind: str, roles: list[str]
) -> tuple[dict[str, NDArray[Any]], Counter[str]]:
    """Return the values of `roles`, and how often each operation's code occurs."""
    record, columns = _RECORDS[kind], table.columns
    if columns.chooses_roles:
        raise InputError(f"{path}: {kind} has fixed fields; columns can only ignore one, {hint(size='none')}")
    filters = {str(columns.chosen[role]): values for role, values in columns.only.items()}
    for field, values in filters.items():
        if field not in (record.names or ()):
            raise InputError(f"{path}: {unknown(f'{kind} field', field, record.names or ())}")
        if not all(value.isascii() and value.isdecimal() and len(value) < 19 for value in values):
            raise InputError(f"{path}: {field} holds numbers in {kind}, so only must give numbers")
    source.check_size(path, [path], record_bytes=record.itemsize)
    table.used = {role: f"{kind} {role}" for role in roles}
    parts: dict[str, list[NDArray[Any]]] = {role: [] for role in roles}
    operations = np.zeros(256, np.int64)
    for chunk in source.chunks(path, 2**13 * record.itemsize):
        if len(chunk) % record.itemsize:
            raise InputError(
                f"{path} ends inside a {record.itemsize}-byte {kind} record, so it is cut short; copy it again"
            )
        records = np.frombuffer(chunk, record)
        for field, values in filters.items():
            records = records[np.isin(records[field], [int(value) for value in values])]
        table.dropped[FILTERED] += len(chunk) // record.itemsize - len(records)
        if "op" in (record.names or ()) and "op" not in filters:
            operations += np.bincount(records["op"], minlength=256)
        for role, part in parts.items():
            part.append(records[role].copy())
    table.require_rows(sum(map(len, parts["id"])))
    found = {role: np.concatenate(parts.pop(role)) for role in roles}
    return found, +Counter({str(code): int(count) for code, count in enumerate(operations)})
