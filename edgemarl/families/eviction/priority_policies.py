"""The policies that evict the object of lowest priority: LFU, GDSF, and those that know the future."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import kernel, lean_kernel
from edgemarl.families.eviction.demand import Objects, Sizes
from edgemarl.families.eviction.queue_policies import Hits, size_of

LFU, GDSF, GIVEN = range(3)
"""Where priorities come from."""
NEVER = np.iinfo(np.int32).max
_COPY = np.dtype([("priority", np.float64), ("step", np.int32), ("place", np.int32), ("count", int), ("size", int)])

Heap = NDArray[np.int32]
"""The objects held, in the places from 1. A copy's `place` is 0 if it is not held."""


@kernel
def next_requests(objects: Objects, scored_from: int) -> NDArray[np.int32]:
    """Return the step of the next request for each request's object, or `NEVER` if that is not a scored one."""
    following, latest = np.empty_like(objects), np.full(objects.max() + 1, NEVER, np.int32)
    for step in range(len(objects) - 1, -1, -1):
        following[step] = latest[objects[step]]
        latest[objects[step]] = step if step >= scored_from else NEVER
    return following


@kernel
def by_priority(
    objects: Objects, sizes: Sizes, capacity: int, source: int, given: NDArray[np.float64], may_decline: bool
) -> Hits:
    """Return the hits of one cache that starts empty. Of equal priorities, the one requested longest ago goes first.

    If it `may_decline`, a new object that would have to evict one of higher priority is not admitted.
    """
    copies, hits = np.zeros(objects.max() + 1, _COPY), np.zeros(len(objects), np.bool_)
    heap, held, free, clock = np.empty(len(copies) + 1, np.int32), 0, capacity, 0.0
    for step in range(len(objects)):
        copy = copies[objects[step]]
        hits[step] = copy.place > 0
        if not hits[step]:
            copy.count, copy.size = 0, size_of(sizes, step)
        copy.count, copy.step = copy.count + 1, step
        copy.priority = given[step] if source == GIVEN else _own_priority(copy, source, clock)
        if hits[step]:
            _settle(heap, held, copies, objects[step], copy.place)
        elif copy.size <= capacity:
            left, room = held, free
            while room < copy.size and not (may_decline and copies[heap[1]].priority > copy.priority):
                room, left = room + copies[heap[1]].size, left - 1
                _pop(heap, left, copies)
            if room < copy.size:
                for place in range(left + 1, held + 1):
                    _settle(heap, place, copies, heap[place], place)
                continue
            clock = copies[heap[left + 1]].priority if left < held else clock
            held, free = left + 1, room - copy.size
            _settle(heap, held, copies, objects[step], held)
    return hits


@lean_kernel
def _own_priority(copy: Any, source: int, clock: float) -> float:
    return clock + copy.count / copy.size if source == GDSF else float(copy.count)


@lean_kernel
def _pop(heap: Heap, left: int, copies: NDArray[Any]) -> None:
    """Move the first object to just behind the `left` others."""
    first = heap[1]
    _settle(heap, left, copies, heap[left + 1], 1)
    heap[left + 1], copies[first].place = first, 0


@lean_kernel
def _settle(heap: Heap, held: int, copies: NDArray[Any], settled: int, place: int) -> None:
    """Put an object where it belongs in the heap, searching from `place`, which is free."""
    copy = copies[settled]
    while place > 1 and _goes_before(copy, copies[heap[place // 2]]):
        heap[place] = heap[place // 2]
        copies[heap[place]].place, place = place, place // 2
    while 2 * place <= held:
        child = 2 * place
        child += child < held and _goes_before(copies[heap[child + 1]], copies[heap[child]])
        if not _goes_before(copies[heap[child]], copy):
            break
        heap[place] = heap[child]
        copies[heap[place]].place, place = place, child
    heap[place], copy.place = settled, place


@lean_kernel
def _goes_before(one: Any, other: Any) -> Any:
    return (one.priority < other.priority) | ((one.priority == other.priority) & (one.step < other.step))
