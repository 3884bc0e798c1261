"""Queues of objects, as rings through an array of records with the fields `older` and `newer`.

The first `HEADS` records each close one ring, and so stand for a queue. Record `HEADS + n` is that of object n.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import lean_kernel

HEADS = 5
NOWHERE = 0
"""The `queue` of an object that is in none. No queue has this head."""
LINKS = [("older", np.uint32), ("newer", np.uint32)]

Nodes = NDArray[Any]


def new_nodes(dtype: np.dtype[Any], objects: int, shape: tuple[int, ...] = ()) -> Nodes:
    """Return the records of empty queues, along the last axis."""
    nodes = np.zeros((*shape, HEADS + objects), dtype)
    nodes["older"][..., :HEADS] = nodes["newer"][..., :HEADS] = np.arange(HEADS)
    return nodes


@lean_kernel
def push(nodes: Nodes, queue: int, node: Any) -> None:
    """Make an object the newest of a queue."""
    newest = nodes[queue].older
    nodes[node].older, nodes[node].newer, nodes[node].queue = newest, queue, queue
    nodes[newest].newer = nodes[queue].older = node


@lean_kernel
def unlink(nodes: Nodes, node: Any) -> None:
    """Take an object out of its queue."""
    older, newer = nodes[node].older, nodes[node].newer
    nodes[older].newer, nodes[newer].older, nodes[node].queue = newer, older, NOWHERE


@lean_kernel
def oldest(nodes: Nodes, queue: int) -> Any:
    """Return the oldest object of a queue, or the queue's head if it is empty."""
    return nodes[queue].newer
