"""Networks of servers, from a file, a `networkx` graph or `topohub`."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edgemarl.data.digests import digest_of
from edgemarl.data.records import Topology
from edgemarl.data.report import ReadReport
from edgemarl.data.text import read_text, storable_name
from edgemarl.errors import InputError, require_extra, shortened
from edgemarl.files import user_path

MAX_BYTES = 8 * 2**20

TOPOHUB_NAME = "(backbone|caida|gabriel|sndlib|topozoo)(/[A-Za-z0-9_-]+)+"


def is_topohub_name(text: object) -> bool:
    """Tell whether `text` has the form of "sndlib/geant"."""
    return isinstance(text, str) and re.fullmatch(TOPOHUB_NAME, text) is not None


def read_topology(
    source: Path | str | Mapping[str, Any],
    weight: str | int | None = None,
    columns: Mapping[str, Any] | None = None,
    *,
    nearest: int | None = None,
) -> Topology:
    """Read a user's network.

    Args:
        source: A file, a `topohub` name or a node-link table.
        weight: The attribute or column that holds the links' prices, or "none". By default it is found by its name.
        columns: The user's settings for reading a table, which docs/your-own-data.md describes.
        nearest: To how many others each site in a table of sites is linked, unless `columns` says so.

    """
    from edgemarl.data import graphs  # Loads networkx, which most runs never need.

    if isinstance(source, Mapping) or is_topohub_name(source):
        where = name = "the graph" if isinstance(source, Mapping) else str(source)
        table = source if isinstance(source, Mapping) else _from_topohub(name)
        graph, kind = graphs.from_node_link(table, name), ""
        digest = hashlib.sha256(json.dumps(table, default=str).encode()).hexdigest()
    else:
        where = str(path := user_path(source))
        graph, kind = graphs.from_text(read_text(path, MAX_BYTES), path)
        if graph is None:
            return _from_table(path, weight, ({} if nearest is None else {"nearest": nearest}) | dict(columns or {}))
        name, digest = storable_name(path.name), digest_of(path)
    if columns:
        raise InputError(f"topology_columns describes a table, but {where} is not one")
    report = ReadReport(
        file=name, sha256=digest, columns={}, rows=0, dropped={}, facts={"format": kind} if kind else {}
    )
    return graphs.topology_of(graph, where, weight, report)


def _from_table(path: Path, weight: str | int | None, columns: Mapping[str, Any] | None) -> Topology:
    from edgemarl.data import edge_lists, graphs  # Loads DuckDB.

    try:
        graph, report = edge_lists.read_table(path, weight, columns)
    except InputError as error:  # A task's `columns` is for its request log.
        raise InputError(re.sub(r"\bcolumns(?==\{|: | gives)", "topology_columns", str(error))) from None
    return graphs.topology_of(graph, str(path), report.columns.get("price", "none"), report)


def _from_topohub(name: str) -> dict[str, Any]:
    require_extra("topohub", "topohub", f"the topology {name}")
    import topohub

    try:
        table = topohub.get(name)
    except KeyError:
        shown = shortened(name)
        raise InputError(f'topohub has no topology "{shown}"; for a file, write ./{shown}') from None
    return {"nodes": table["nodes"], "edges": table["edges"]}
