"""What is read from a topology, and its limits."""

from dataclasses import dataclass

from edgemarl.data.report import ReadReport

MAX_NODES = 1000
MAX_LINKS = 50_000


@dataclass(frozen=True)
class Topology:
    """Nodes, and links that work in both directions.

    Attributes:
        names: Each node's label, or else its id. No two are the same.
        ids: Each node's id in the source.
        positions: Each node's [x, y] or [longitude, latitude], or [] if it has none.
        links: [node, node] or [node, node, price], with the nodes numbered from 0.
        report: What was read. Its rows are the links.
        in_degrees: False if positions are called x and y, which leaves their unit open.
    """

    names: list[str]
    ids: list[str]
    positions: list[list[float]]
    links: list[list[float]]
    report: ReadReport
    in_degrees: bool = True
