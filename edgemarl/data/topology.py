"""Networks of servers, from a file, a `networkx` graph or `topohub`."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edgemarl.data.network import Topology
from edgemarl.data.text import open_file, read_text, storable_name
from edgemarl.errors import InputError, require_extra, shortened
from edgemarl.files import user_path

MAX_BYTES = 8 * 2**20

TOPOHUB_NAME = "(backbone|caida|gabriel|sndlib|topozoo)(/[A-Za-z0-9_-]+)+"


def is_topohub_name(text: object) -> bool:
    """Tell whether `text` has the form of "sndlib/geant"."""
    return isinstance(text, str) and re.fullmatch(TOPOHUB_NAME, text) is not None


def read_topology(source: Path | str | Mapping[str, Any], weight: str | int | None = None) -> Topology:
    """Read a file, a `topohub` name or a node-link table.

    `weight` is the attribute or column that holds the links' prices, or "none". By default it is found by its name.
    """
    from edgemarl.data.formats import graphs  # Loads networkx, which most runs never need.

    if isinstance(source, Mapping) or is_topohub_name(source):
        name, table = (
            ("the graph", source) if isinstance(source, Mapping) else (str(source), _from_topohub(str(source)))
        )
        digest = hashlib.sha256(json.dumps(table, default=str).encode()).hexdigest()
        return graphs.topology_of(graphs.from_node_link(table, name), name, weight, name, digest)
    path = user_path(source)
    with open_file(path) as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES // 2**20} MiB, the limit for a topology")
    name, digest = storable_name(path.name), hashlib.sha256(content).hexdigest()
    graph = graphs.from_text(read_text(path), path)
    if graph is None:
        from edgemarl.data.formats.edge_lists import read_edge_list  # Loads pyarrow.

        graph, weight = read_edge_list(path, weight)
    return graphs.topology_of(graph, str(path), weight, name, digest)


def _from_topohub(name: str) -> dict[str, Any]:
    require_extra("topohub", "topohub", f"the topology {name}")
    import topohub

    try:
        table = topohub.get(name)
    except KeyError:
        raise InputError(
            f'topohub has no topology "{shortened(name)}"; for a file, write ./{shortened(name)}'
        ) from None
    return {"nodes": table["nodes"], "edges": table["edges"]}
