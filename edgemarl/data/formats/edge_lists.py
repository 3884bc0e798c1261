"""Topologies as tables, with one link in each row."""

import unicodedata
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx

from edgemarl.data.formats.graphs import PRICE_NAMES, in_numeric_order
from edgemarl.data.network import MAX_LINKS
from edgemarl.data.table import source
from edgemarl.data.table.columns import Columns, Vocabulary
from edgemarl.data.table.layout import Layout
from edgemarl.data.table.reader import TableReader
from edgemarl.data.table.rules import Rules
from edgemarl.data.text import storable_name
from edgemarl.errors import InputError, shortened

_ROLES = {
    "source": "src from start head origin node1 nodea fromnode fromnodeid sourcenode sourceid",
    "target": "dst dest to end tail destination node2 nodeb tonode tonodeid targetnode targetid",
    "price": " ".join(PRICE_NAMES),
}
_NAME_COLUMNS = 'begin the file with a header such as "source,target" or "source,target,price"'


def read_edge_list(path: Path, weight: str | int | None) -> tuple[Any, str]:
    """Return the graph, and the attribute of its links that holds their prices, or "none"."""
    source.check_size(path, [path], MAX_LINKS)
    columns = Columns.parse({} if weight is None else {"price": weight}, Vocabulary(_ROLES))
    table = TableReader(path, columns, gaps_allowed=False)
    try:
        for block in table.read(path, Rules(partial(_complete, columns))):
            table.add(block)
        values = table.finish()
    except InputError as error:
        raise InputError(_without_columns(str(error))) from None
    ends = [table.names(role).take(values[role]).to_pylist() for role in ("source", "target")]
    key = table.used.get("price", "none")
    prices = [{key: price} for price in values["price"].tolist()] if "price" in values else [{}] * len(ends[0])
    graph = nx.MultiGraph(**{"dropped rows": dict(table.dropped)})
    graph.add_edges_from(zip(*ends, prices, strict=True))
    _check_first_row(path, graph, table.layout, columns)
    graph.graph["reader's warnings"] = _twins(path, graph)
    return in_numeric_order(graph), key


def _complete(columns: Columns, where: str, layout: Layout, indices: dict[str, int]) -> dict[str, int]:
    if layout.width < 2:
        raise InputError(f"{where} is not a topology: it is not GraphML, GML or JSON, and its rows have no two nodes")
    if not {"source", "target"} <= indices.keys():
        one_elsewhere = (indices.get("source", 0), indices.get("target", 1)) != (0, 1)
        unknown_columns = layout.header or ("price" in columns.usual and "price" not in indices)
        if (layout.width > 2 and one_elsewhere) or (layout.width > 3 and unknown_columns):
            raise InputError(
                f"{where} has {layout.width} columns, and it is not clear which are the nodes; {_NAME_COLUMNS}"
            )
        if layout.header and indices.get("price") in (0, 1):
            raise InputError(f"{where} has prices where a link's two nodes should be; {_NAME_COLUMNS}")
        indices |= {"source": 0, "target": 1}
    if not layout.header and layout.width == 3 and "price" in columns.usual:
        indices.setdefault("price", 2)
    return indices


def _check_first_row(path: Path, graph: Any, layout: Layout, columns: Columns) -> None:
    """Raise if a header with unusual names may have been read as a link, or a link as a header."""
    if layout.header:
        doubtful = "source" not in columns.matches(layout.header) and any(cell in graph for cell in layout.header[:2])
    else:
        alone = all(cell in graph and graph.degree(cell) == 1 for cell in layout.sample[0][:2])
        doubtful = alone and len(graph) > 2 and layout.width == 2 and not layout.sample[0][0].isdecimal()
    if doubtful:
        raise InputError(f"{path}: the first row could be a header or a link; {_NAME_COLUMNS}")


def _twins(path: Path, graph: Any) -> list[str]:
    """Warn of a name that is spelt in two ways. An edge list has no list of nodes that would show the mistake."""
    spellings: dict[str, str] = {}
    for name in graph:
        if (first := spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)) != name:
            return [
                f'{storable_name(path.name)}: "{shortened(first)}" and "{shortened(name)}" are read as two nodes; '
                "if they are one, spell them alike"
            ]
    return []


def _without_columns(message: str) -> str:
    """Reword the table reader's advice, since `columns` is the setting of a request log."""
    before, found, after = message.partition("columns={")
    if not found:
        return message
    if after.startswith("price="):
        return f"{before}link_weight={after.removeprefix('price=').partition('}')[0]}"
    cause = before[: max(before.rfind(". "), before.rfind("; "))]
    return f"{cause}. Correct it, or save the file as a plain CSV and {_NAME_COLUMNS}"
