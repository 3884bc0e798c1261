"""The classic policies that keep their objects in queues. Each marks the hits of one cache that starts empty."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import lean_kernel
from edgemarl.families.eviction.demand import Objects, Sizes
from edgemarl.families.eviction.queues import HEADS, LINKS, NOWHERE, Nodes, oldest, push, unlink

NODE = np.dtype([*LINKS, ("queue", np.int32), ("count", np.int32), ("size", np.int64)])
Hits = NDArray[np.bool_]

_CACHE = 1
_SMALL, _MAIN, _GHOST = 1, 2, 3
_T1, _T2, _B1, _B2 = 1, 2, 3, 4


@lean_kernel
def size_of(sizes: Sizes, step: int) -> int:
    """Return the size of a request."""
    return sizes[step] if len(sizes) else 1


@lean_kernel
def _move(nodes: Nodes, node: Any, queue: int) -> None:
    """Take an object out of any queue, and make it the newest of `queue`, if that is one. A head adds up the sizes."""
    if nodes[node].queue != NOWHERE:
        nodes[nodes[node].queue].size -= nodes[node].size
        unlink(nodes, node)
    if queue != NOWHERE:
        nodes[queue].size += nodes[node].size
        push(nodes, queue, node)


@lean_kernel
def fifo_or_lru(objects: Objects, sizes: Sizes, capacity: int, nodes: Nodes, hits: Hits, is_lru: bool) -> None:
    """Evict the object that was admitted first, or the one that was requested longest ago."""
    free = capacity
    for step in range(len(objects)):
        node, size = np.uint32(HEADS + objects[step]), size_of(sizes, step)
        if nodes[node].queue:
            hits[step] = True
            if is_lru:
                unlink(nodes, node)
                push(nodes, _CACHE, node)
        elif size <= capacity:
            while free < size:
                victim = oldest(nodes, _CACHE)
                free += nodes[victim].size
                unlink(nodes, victim)
            nodes[node].size, free = size, free - size
            push(nodes, _CACHE, node)


@lean_kernel
def sieve(objects: Objects, sizes: Sizes, capacity: int, nodes: Nodes, hits: Hits) -> None:
    """Move a hand from old to new objects, and evict the first that had no hit since the hand last passed it."""
    free, hand = capacity, np.uint32(_CACHE)
    for step in range(len(objects)):
        node, size = np.uint32(HEADS + objects[step]), size_of(sizes, step)
        if nodes[node].queue:
            hits[step], nodes[node].count = True, 1
        elif size <= capacity:
            while free < size:
                passed, hand = hand, nodes[hand].newer
                if passed != _CACHE and not nodes[passed].count:
                    free += nodes[passed].size
                    unlink(nodes, passed)
                nodes[passed].count = 0
            nodes[node].size, free = size, free - size
            push(nodes, _CACHE, node)


@lean_kernel
def s3fifo(objects: Objects, sizes: Sizes, capacity: int, nodes: Nodes, hits: Hits) -> None:
    """Try a new object in a small queue. Two hits there, or a request soon after it left, move it to the main one."""
    small, ghosts, has_evicted = max(capacity // 10, 1), capacity * 9 // 10, False
    for step in range(len(objects)):
        node, size = np.uint32(HEADS + objects[step]), size_of(sizes, step)
        queue = nodes[node].queue
        if _SMALL <= queue <= _MAIN:
            hits[step], nodes[node].count = True, min(nodes[node].count + 1, 3)
        elif size <= capacity:
            _move(nodes, node, NOWHERE)
            while nodes[_SMALL].size + nodes[_MAIN].size + size > capacity:
                has_evicted = True
                if nodes[_MAIN].size > capacity - small or not nodes[_SMALL].size:
                    _evict_from_main(nodes)
                else:
                    _evict_from_small(nodes, ghosts)
            nodes[node].size, nodes[node].count = size, 0
            is_filling_main = not has_evicted and nodes[_SMALL].size >= small
            _move(nodes, node, _MAIN if queue == _GHOST or is_filling_main else _SMALL)


@lean_kernel
def _evict_from_small(nodes: Nodes, ghosts: int) -> None:
    while nodes[_SMALL].size:
        node = oldest(nodes, _SMALL)
        if nodes[node].count < 2:
            _move(nodes, node, _GHOST)
            while nodes[_GHOST].size > ghosts:
                _move(nodes, oldest(nodes, _GHOST), NOWHERE)
            return
        nodes[node].count = 0
        _move(nodes, node, _MAIN)


@lean_kernel
def _evict_from_main(nodes: Nodes) -> None:
    node = oldest(nodes, _MAIN)
    while nodes[node].count:
        nodes[node].count -= 1
        _move(nodes, node, _MAIN)
        node = oldest(nodes, _MAIN)
    _move(nodes, node, NOWHERE)


@lean_kernel
def arc(objects: Objects, sizes: Sizes, capacity: int, nodes: Nodes, hits: Hits) -> None:
    """Share the cache between objects with one request (T1) and with more (T2), as their ghosts (B1, B2) advise."""
    target = 0.0
    for step in range(len(objects)):
        node, size = np.uint32(HEADS + objects[step]), size_of(sizes, step)
        queue = nodes[node].queue
        if _T1 <= queue <= _T2:
            hits[step] = True
            _move(nodes, node, _T2)
        elif size <= capacity:
            if queue == _B1:
                target = min(target + max(nodes[_B2].size / nodes[_B1].size, 1), capacity)
            elif queue == _B2:
                target = max(target - max(nodes[_B1].size / nodes[_B2].size, 1), 0)
            _move(nodes, node, NOWHERE)
            while nodes[_T1].size + nodes[_T2].size + size > capacity:
                _evict_for_arc(nodes, capacity, target, queue, size)
            nodes[node].size = size
            _move(nodes, node, _T1 if queue == NOWHERE else _T2)


@lean_kernel
def _evict_for_arc(nodes: Nodes, capacity: int, target: float, ghost: int, size: int) -> None:
    """Evict one object for a request of `size`, which found its object in the queue `ghost`, or `NOWHERE`."""
    t1, t2, b1, b2 = nodes[_T1].size, nodes[_T2].size, nodes[_B1].size, nodes[_B2].size
    if ghost == NOWHERE and t1 + b1 + size > capacity:
        _move(nodes, oldest(nodes, _B1 if b1 else _T1), NOWHERE)
        if not b1:
            return
    elif ghost == NOWHERE and b2 and t1 + t2 + b1 + b2 >= 2 * capacity:
        _move(nodes, oldest(nodes, _B2), NOWHERE)
    if not t2 or (t1 and (t1 > target or (t1 == target and ghost == _B2))):
        _move(nodes, oldest(nodes, _T1), _B1)
    else:
        _move(nodes, oldest(nodes, _T2), _B2)
