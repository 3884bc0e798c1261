"""Topologies in the formats that `networkx` reads, and what a task needs of a graph."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from edgemarl.data.documents import parse_json
from edgemarl.data.records import Topology
from edgemarl.data.report import ReadReport
from edgemarl.errors import InputError, shortened, unknown
from edgemarl.validation import plain

MAX_NODES, MAX_LINKS = 1000, 50_000
PRICE_NAMES = ("price", "cost", "weight", "latency", "delay")
_POSITION_NAMES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("x", "y"))
_GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_NODE_LIST = re.compile(r'^[^#\n]*"nodes"\s*:\s*\[', re.MULTILINE)
"""Finds JSON below a comment or a code fence, so that it is not taken for an edge list."""
_WITH_ATTRIBUTES = re.compile(r"^[^#\n]* \{.*\}[ \t]*$", re.MULTILINE)


def from_text(text: str, path: Path) -> tuple[Any, str]:
    """Return the graph and the name of its format. The graph is None if the text is a plain table."""
    start, kind = text.lstrip()[:1], "GraphML"
    if start in ("{", "[") or (start != "<" and _NODE_LIST.search(text)):
        return from_node_link(parse_json(text, path), str(path)), "node-link JSON"
    if re.search(r"\A\?SNDlib|<network xmlns=.http://sndlib", text):
        raise InputError(
            f'{path} is in a format of SNDlib, which is not read; use its TopoHub name, like "sndlib/geant"'
        )
    try:
        if start == "<":
            return _from_graphml(text.lstrip(), path), kind
        if found := _GML_START.search(text):
            # The Topology Zoo's files have parallel links, but do not say so.
            kind, declared = "GML", re.search(r"\bmultigraph\s", text)
            text = text if declared else f"{text[: found.end()]} multigraph 1 {text[found.end() :]}"
            return nx.parse_gml(text, "id"), kind
        if _WITH_ATTRIBUTES.search(text):
            kind, lines = "edge list", [line for line in text.splitlines() if line.partition("#")[0].strip()]
            graph = nx.parse_edgelist(lines, create_using=nx.MultiGraph)
            if graph.number_of_edges() < len(lines):
                raise ValueError("a line does not name two nodes")
            return in_numeric_order(graph), kind
    except InputError:
        raise
    except Exception as error:  # A damaged file can make these parsers raise anything.
        raise InputError(f"{path} is not a valid {kind} file: {shortened(error)}") from None
    return None, "table"


def _from_graphml(text: str, path: Path) -> Any:
    if "<!ENTITY" in text:
        raise InputError(f"{path} declares XML entities, which a topology does not need; remove them")
    with warnings.catch_warnings(action="ignore"):  # They are about types and ports, which are not used here.
        graph = nx.parse_graphml(text, force_multigraph=True)
    _require_listed(graph, len(re.findall(r"<(?:\w+:)?node\s", re.sub(r"<!--.*?-->", "", text, flags=re.S))), str(path))
    return graph


def from_node_link(table: Any, where: str) -> Any:
    """Return the graph in a table with "nodes", and "edges" or "links"."""
    key = next((key for key in ("edges", "links") if isinstance(table, Mapping) and key in table), None)
    if key is None or "nodes" not in table:
        raise InputError(f'{where} is not a node-link graph: it needs "nodes", and "edges" or "links"')
    try:
        # A directed graph gives a link and its reverse the same key, so that one would replace the other.
        edges = [{name: value for name, value in edge.items() if name != "key"} for edge in table[key]]
        graph = nx.node_link_graph({"nodes": table["nodes"], "edges": edges}, multigraph=True, edges="edges")
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{where} is not a valid node-link graph: {type(error).__name__}: {error!s:.200}") from None
    _require_listed(graph, len(table["nodes"]), where)
    return graph


def as_node_link(graph: Any) -> dict[str, Any]:
    """Return a graph as a table that JSON can hold. Attributes that are not numbers or text are left out."""

    def kept(attributes: Mapping[Any, Any]) -> dict[str, Any]:
        values = {str(key): plain(value) for key, value in attributes.items()}
        return {
            key: value
            for key, value in values.items()
            if all(isinstance(each, str | int | float) for each in (value if isinstance(value, list) else [value]))
        }

    return {
        "nodes": [kept(attributes) | {"id": str(plain(node))} for node, attributes in graph.nodes(data=True)],
        "edges": [
            kept(rest) | {"source": str(plain(a)), "target": str(plain(b))} for a, b, rest in graph.edges(data=True)
        ],
    }


def in_numeric_order(graph: Any) -> Any:
    """Return an edge list's graph. If its nodes are numbers they are put in order, so that node 11 is server 11."""
    if not all(re.fullmatch(r"[0-9]{1,18}", node) for node in graph):
        return graph
    ordered = nx.MultiGraph()
    ordered.add_nodes_from(sorted(graph, key=int))
    ordered.add_edges_from(graph.edges(data=True))
    return ordered


def topology_of(graph: Any, where: str, weight: str | int | None, report: ReadReport) -> Topology:
    """Return the nodes and links of a graph. Of parallel links, the cheapest counts."""
    if not 0 < len(graph) <= MAX_NODES:
        raise InputError(f"{where} has {len(graph):,} nodes, but a topology has 1 to {MAX_NODES:,}")
    if graph.number_of_edges() > MAX_LINKS:
        raise InputError(f"{where} has {graph.number_of_edges():,} links; the limit is {MAX_LINKS:,}")
    numbers, key = {node: number for number, node in enumerate(graph)}, _price_key(graph, weight, where)
    prices: dict[tuple[int, int], list[float]] = {}
    dropped = Counter(report.dropped)
    for a, b, attributes in graph.edges(data=True):
        ends = min(numbers[a], numbers[b]), max(numbers[a], numbers[b])
        if a == b:
            dropped["link from a node to itself"] += 1
            continue
        dropped["parallel or reverse link"] += ends in prices
        price = [_number(attributes[key], f"{where}: the {key} of link {a} to {b}")] if key in attributes else []
        if price and price[0] < 0:
            fault = f"the {key} of link {a} to {b} is {price[0]:g}, but a price cannot be negative"
            raise InputError(f'{where}: {fault}; to do without prices, set link_weight="none"')
        prices[ends] = sorted(prices.get(ends, []) + price)[:1]
    columns = {"nodes": str(len(graph))} | report.columns | {"price": "link_price" if key is None else key}
    report = report.model_copy(update={"columns": columns, "rows": len(prices), "dropped": dict(+dropped)})
    nodes = {
        str(node): {str(k).lower(): v for k, v in attributes.items() if v is not None}
        for node, attributes in graph.nodes(data=True)
    }
    if len(nodes) < len(graph):
        raise InputError(f"{where} has the same id as a number and as text; write ids in one way")
    labels = [str(each.get("label", each.get("name", ""))).strip() or node for node, each in nodes.items()]
    counts = Counter(labels)
    return Topology(
        names=[label if counts[label] == 1 else f"{label} ({node})" for label, node in zip(labels, nodes, strict=True)],
        ids=list(nodes),
        positions=[
            _position(attributes, f"{where}: the position of node {node}") for node, attributes in nodes.items()
        ],
        links=[[*ends, *price] for ends, price in sorted(prices.items())],
        report=report,
        in_degrees=not any(map(_has_only_x_and_y, nodes.values())),
    )


def _require_listed(graph: Any, listed: int, where: str) -> None:
    """Catch what networkx accepts in silence."""
    if len(graph) > listed:
        raise InputError(f'{where} has a link to "{shortened(list(graph)[listed])}", which is not among its nodes')
    if len(graph) < listed:
        raise InputError(f"{where} lists {listed:,} nodes, but they have only {len(graph):,} different ids")


def _price_key(graph: Any, weight: str | int | None, where: str) -> str | None:
    keys = sorted({str(key) for *_, attributes in graph.edges(data=True) for key in attributes})
    if weight is not None:
        if weight != "none" and weight not in keys:
            raise InputError(f"{where}: {unknown('link_weight', weight, [*keys, 'none'])}")
        return None if weight == "none" else str(weight)
    found = [key for key in keys if key.lower() in PRICE_NAMES]
    if len(found) > 1:
        raise InputError(f'{where}: a price could be {" or ".join(found)}; choose, as in link_weight="{found[0]}"')
    return found[0] if found else None


def _position(attributes: dict[str, Any], subject: str) -> list[float]:
    if isinstance(drawn := attributes.get("graphics"), Mapping):  # GML's place for them.
        attributes = {**drawn, **attributes}
    pairs = ([attributes.get(x), attributes.get(y)] for x, y in _POSITION_NAMES)
    pair = next((pair for pair in pairs if not any(value in (None, "") for value in pair)), attributes.get("pos"))
    return [_number(value, subject) for value in pair] if isinstance(pair, list | tuple) and len(pair) == 2 else []


def _has_only_x_and_y(attributes: dict[str, Any]) -> bool:
    return bool(attributes.keys() & {"x", "graphics"}) and not attributes.keys() & {"latitude", "lat"}


def _number(value: Any, subject: str) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (OverflowError, TypeError, ValueError):
        pass
    raise InputError(f"{shortened(subject)} is {value!r:.60}, which is not a number")
