"""Finds out what kind of table a file is, by sure signs alone, and how DuckDB is to read it."""

import glob
import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edgemarl.data.formats import Format
from edgemarl.data.table import source
from edgemarl.data.table.cells import database, literals
from edgemarl.data.table.columns import Settings, Vocabulary
from edgemarl.data.table.delimited import MAX_COLUMNS, delimited
from edgemarl.data.table.table import SAMPLE_ROWS, Fault, Table, either, hint, mostly
from edgemarl.data.table.text_file import TextFile
from edgemarl.errors import InputError

_NOT_READ = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    rb"(?s).{257}ustar(  )?\x00": "a tar archive; unpack it",
    rb"version https://git-lfs": 'a Git LFS pointer; fetch the data with "git lfs pull"',
    rb'\s*(<[?!a-zA-Z]|\[\s*[{"]|\[\s*\d+\s*,|\{\s*\n)': "XML, HTML or JSON; save it as CSV or as JSON Lines",
    rb"(?s)(.*\n)?\$n(ode|s)_[( ]": "a script of ns-2. Trajectories are read from a table with a row for each "
    "position, from SUMO's FCD output and from Geolife's .plt files; convert it to one of these",
    rb"\d+ @\S+ .*-> ": "a map of Rocketfuel. A topology is read from GraphML, GML, node-link JSON, an edge list or a "
    "table of sites; use Rocketfuel's latencies.intra or weights.intra, which are edge lists",
}
_ACCESS_LINE = (
    r"(?P<client>\S+)\s+(?P<ident>\S+)\s+(?P<remote_user>[^\s\[][^\[]*)\[(?P<time>\d\d?/\w{3}/\d{4}:[^\]]+)\]\s+"
    r'"(?P<request>.*?)"\s+(?P<status>\d{3}|-)\s+(?P<bytes>\d+|-)'
)


def open_table(path: Path, settings: Settings, vocabulary: Vocabulary) -> Table:
    """Return a file's table."""
    start, layout = source.first_bytes(path), vocabulary.formats.get(settings.get("format", ""), Format())
    if layout.record:
        return _records(path, settings["format"], layout)
    if start.startswith(b"PAR1\x15"):
        return _parquet(path)
    if cause := next((cause for sign, cause in _NOT_READ.items() if re.match(sign, start)), None):
        raise InputError(f"{path} is {cause}")
    if b"\0" in start and "encoding" not in settings:
        binary = either("format", *(name for name, layout in vocabulary.formats.items() if layout.record))
        advice = f"If it is UTF-16, set {hint(encoding='utf-16')}" + f". If it is binary, set {binary}" * bool(binary)
        raise InputError(f"{path} is not text in UTF-8. {advice}")
    file = TextFile(path, settings)
    if not (lines := [*filter(None, file.data)]):
        return Table(str(path), [])
    if "delimiter" not in settings and mostly(lines, r'\s*\{\s*".*'):
        return _json_lines(file, lines)
    if "delimiter" not in settings and mostly(lines, rf"\s*{_ACCESS_LINE}.*"):
        return _access_log(file, lines)
    return delimited(file, vocabulary)


def of_arrays(where: str, columns: list[Any], header: list[str], kind: str = "table") -> Table:
    """Return the table of some NumPy arrays."""
    source.check_limits(where, len(columns[0]))
    sample = [[*map(str, row)] for row in zip(*(column[:100].tolist() for column in columns), strict=True)]
    arrays = {f"c{index}": column for index, column in enumerate(columns)}
    return Table(where, sample, header, kind, lambda connection, scratch: connection.register("source", arrays))


def _records(path: Path, name: str, layout: Format) -> Table:
    record = np.dtype([*zip(names := layout.names.split(), layout.record.split(), strict=True)])
    source.check_size(path, [path], record_bytes=record.itemsize)
    with source.unpacked(path) as (content, _):
        if len(data := content.read()) % record.itemsize:
            raise InputError(f"{path} ends inside a record of {name}, so it is cut short or in another format")
    found = np.frombuffer(data, record)
    # This field is the index of a later request, or one of the codes for "never".
    if "next" in names and not all(-2 <= later < 2**40 or later == 2**63 - 1 for later in found["next"][:100]):
        raise InputError(f"{path} is not in the format {name}: its records do not point to later requests")
    arrays = [found[key].astype(np.int64) for key in names if key != "next"]
    return replace(of_arrays(str(path), arrays, names[: len(arrays)], "binary"), arrays=arrays)


def _parquet(path: Path) -> Table:
    name, cursor = literals(glob.escape(str(path.absolute()))), database().cursor()
    rows = cursor.sql(f"FROM read_parquet({name}, hive_partitioning = false)")
    ((size,),) = cursor.sql(f"SELECT sum(total_uncompressed_size) FROM parquet_metadata({name})").fetchall()
    first = rows.limit(SAMPLE_ROWS).project("coalesce(left(COLUMNS(*)::VARCHAR, 4000), '')").fetchall()
    # A small file can repeat a long value millions of times.
    as_text = len(rows) * min((len("".join(row)) for row in first), default=0)
    source.check_limits(path, len(rows), max(size or 0, as_text))
    cells = ", ".join(f"c{index}" for index in range(len(rows.columns)))
    view = f"CREATE TEMP VIEW source({cells}) AS FROM read_parquet({name}, hive_partitioning = false)"
    return Table(str(path), [*map(list, first)], rows.columns, "Parquet", lambda cursor, scratch: cursor.execute(view))


def _of_lines(file: TextFile, kind: str, parsed: str, fields: dict[str, str], unreadable: str) -> Table:
    """Return the table with one row for each line `text`. The SQL of the `fields` may use that of `parsed`."""
    cells = ", ".join(f"{sql} AS c{index}" for index, sql in enumerate(fields.values()))
    query = f"SELECT {cells}, * FROM (SELECT * RENAME (c0 AS text), {parsed} AS parsed FROM source)"
    cursor = database().cursor().register("source", {"c0": np.array([*filter(None, file.data)], object)})
    first = cursor.sql(f"{query} WHERE NOT ({unreadable})").fetchall()
    faults = [
        Fault("", f"{unreadable} AND regexp_matches(text, {literals(file.not_data)})"),
        Fault("incomplete last line", f"is_last AND {unreadable}"),
        Fault("unreadable line", unreadable, f"it does not have the format of the other lines ({kind})"),
    ]
    sample = [[(cell or "").strip() for cell in row[: len(fields)]] for row in first]
    return Table(str(file.path), sample, [*fields], kind, file.load, query, faults)


def _json_lines(file: TextFile, lines: list[str]) -> Table:
    """Return the table whose columns are the keys of the first lines, with nested ones joined by dots."""
    shapes = database().cursor().execute("SELECT try(json_structure(text)) FROM unnest(?) AS lines(text)", [lines])
    found = (path for (shape,) in dict.fromkeys(shapes.fetchall()) if shape for path in _paths(json.loads(shape)))
    paths = [*dict.fromkeys(found)][:MAX_COLUMNS] or [()]
    pointers = ("".join(f"/{key.replace('~', '~0').replace('/', '~1')}" for key in path) for path in paths)
    fields = {".".join(path): f"parsed[{number}]" for number, path in enumerate(paths, 1)}
    return _of_lines(file, "JSON Lines", f"try(c0 ->> [{literals(*pointers)}])", fields, "parsed IS NULL")


def _paths(value: Any, path: tuple[str, ...] = ()) -> list[tuple[str, ...]]:
    nested = isinstance(value, dict) and len(path) < 8
    return [found for key in value for found in _paths(value[key], (*path, key))] if nested else [path]


def _access_log(file: TextFile, lines: list[str]) -> Table:
    """Return the table of Apache's and nginx's common and combined formats, which may begin with a virtual host."""
    hosted = mostly(lines, r"\s*\S+\s+[^\s-]\S*\s+-\s+\S+\s+\[.*")  # Without a host, the second field is a dash.
    pattern, usual = r"^\s*" + r"(?P<host>\S+)\s+" * hosted + _ACCESS_LINE, ["client", "time", "request", "bytes"]
    groups = {name: f"regexp_extract(text, '{pattern}', {n})" for name, n in re.compile(pattern).groupindex.items()}
    # RE2 is five times as fast with four groups and no lazy match, which only a quote inside a request needs.
    quick = re.sub(rf"\?P<(?!{'|'.join(usual)})\w+>", "?:", pattern).replace(".*?", '[^"]*')
    groups |= {name: f"if(parsed.time = '', {groups[name]}, parsed.{name})" for name in usual}
    groups |= {"method": f"split_part({groups['request']}, ' ', 1)", "url": f"url_of({groups['request']})"}
    groups["host"] = f"if({groups['url']} = '', '', {groups.get('host')})"  # A host alone is no object.
    names = ["host"] * hosted + ["client", "ident", "remote_user", "time", "method", "url", "status", "bytes"]
    parsed, fields = f"regexp_extract(c0, '{quick}', {usual})", {name: groups[name] for name in names}
    return _of_lines(file, "access log", parsed, fields, f"{groups['time']} = ''")
