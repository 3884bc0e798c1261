"""One step of the caches under the agents' actions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import derive, lean_kernel, uniform
from edgemarl.families.eviction.demand import CANDIDATES, Requests
from edgemarl.families.eviction.queue_policies import size_of
from edgemarl.families.eviction.queues import HEADS, LINKS, NOWHERE, Nodes, oldest, push, unlink
from edgemarl.families.eviction.tree import ORIGIN

LEAST_RECENT, DRAWN = 16, 16
CHOICES = 1 + LEAST_RECENT + DRAWN
"""Action 0 drops the new object, the next ones a least recently used object, and the rest a drawn one."""
GAPS = 3
# Where the parts of an observation begin.
_REACHED, _ABOVE, _BELOW, _ORIGIN, _FREE, _HELD_COUNT, _AGE = range(7)
_GAPS, _COUNT, _SIZE = (_AGE + parts * CHOICES for parts in (1, 1 + GAPS, 2 + GAPS))
_HELD, _REMEMBERED = 1, 2

OBJECT = np.dtype(
    [
        *LINKS,
        *((name, np.int32) for name in ("queue", "place", "shown_at", "latest", "count")),
        ("gaps", np.int32, GAPS),
        ("size", np.int64),
    ]
)
"""What a cache knows of an object. Times are on the cache's clock, which counts the requests that reached it."""
CACHE = np.dtype([(name, np.int64) for name in ("clock", "used", "held", "remembered", "draws")])


class Network(NamedTuple):
    """What is the same in every episode, by cache."""

    parents: NDArray[np.int64]
    capacities: NDArray[np.int64]
    most_remembered: NDArray[np.int64]


class State(NamedTuple):
    """The episodes. The axes begin with the episode, and then, where they have one, the cache."""

    keys: NDArray[np.uint64]
    served: NDArray[np.int16]
    """By step: the cache that had the object, or `ORIGIN`."""
    caches: NDArray[Any]
    objects: Nodes
    places: NDArray[np.uint32]
    """The records of the objects held, without gaps, so that one can be drawn."""
    shown: NDArray[np.uint32]
    """The record that each allowed action drops. That of an empty place is 0."""


class Outputs(NamedTuple):
    """What a step writes. It finds zeros, and masks that allow only action 0."""

    observations: NDArray[np.float32]
    masks: NDArray[np.int8]
    allowed: NDArray[np.int64]
    """How many actions each cache may choose from. They are the first ones."""


@lean_kernel
def decide(
    network: Network, requests: Requests, state: State, actions: NDArray[np.int64], step: int, first: int, stop: int
) -> None:
    """Let each cache that the request of `step` passed drop the candidate that its action names."""
    for episode in range(first, stop):
        node, size = HEADS + requests.objects[episode, step], size_of(requests.sizes[episode], step)
        cache = requests.leaves[episode, step]
        while cache != state.served[episode, step]:
            record, objects, places = (
                state.caches[episode, cache],
                state.objects[episode, cache],
                state.places[episode, cache],
            )
            if actions[episode, cache]:
                victim = state.shown[episode, cache, actions[episode, cache]]
                while record.used + size > network.capacities[cache]:
                    _evict(record, objects, places, victim)
                    victim = oldest(objects, _HELD)
                objects[node].place, places[record.held] = record.held, node
                record.used, record.held = record.used + size, record.held + 1
                push(objects, _HELD, node)
            else:
                _remember(record, objects, node)
            while record.remembered > network.most_remembered[cache]:
                unlink(objects, oldest(objects, _REMEMBERED))
                record.remembered -= 1
            cache = network.parents[cache]


@lean_kernel
def _evict(record: Any, objects: Nodes, places: NDArray[np.uint32], node: Any) -> None:
    record.used, record.held = record.used - objects[node].size, record.held - 1
    places[objects[node].place], objects[places[record.held]].place = places[record.held], objects[node].place
    unlink(objects, node)
    _remember(record, objects, node)


@lean_kernel
def _remember(record: Any, objects: Nodes, node: Any) -> None:
    push(objects, _REMEMBERED, node)
    record.remembered += 1


@lean_kernel
def arrive(
    network: Network, requests: Requests, state: State, outputs: Outputs, step: int, first: int, stop: int
) -> None:
    """Send the request of `step` up the tree until it is served, and show it to the caches that it reaches."""
    for episode in range(first, stop):
        node, size = HEADS + requests.objects[episode, step], size_of(requests.sizes[episode], step)
        served, links = requests.leaves[episode, step], 0
        while served != ORIGIN and state.objects[episode, served, node].queue != _HELD:
            served, links = network.parents[served], links + 1
        state.served[episode, step], cache = served, requests.leaves[episode, step]
        for below in range(links + (served != ORIGIN)):
            record, objects = state.caches[episode, cache], state.objects[episode, cache]
            seen, shown = outputs.observations[episode, cache], state.shown[episode, cache]
            capacity, allowed = network.capacities[cache], 1
            _count_request(record, objects, node, size)
            shown[0] = node
            if cache != served and record.used + size <= capacity:
                shown[1], allowed = 0, 2
            elif cache != served and size <= capacity:
                key = derive(derive(state.keys[episode], CANDIDATES), cache)
                allowed = _find_candidates(record, objects, state.places[episode, cache], key, shown)
            seen[_REACHED], seen[_ABOVE], seen[_BELOW], seen[_ORIGIN] = 1, links - below, below, served == ORIGIN
            seen[_FREE], seen[_HELD_COUNT] = 1 - record.used / capacity, record.held
            _describe(objects, shown[:allowed], record.clock, capacity, seen)
            outputs.masks[episode, cache, :allowed], outputs.allowed[episode, cache] = 1, allowed
            cache = network.parents[cache]


@lean_kernel
def _count_request(record: Any, objects: Nodes, node: int, size: int) -> None:
    """Add a request to its object's history. An object that is not held is in no queue until the cache has decided."""
    known, queue = objects[node], objects[node].queue
    record.clock += 1
    for gap in range(GAPS - 1, -1, -1):
        known.gaps[gap] = 0 if queue == NOWHERE else known.gaps[gap - 1] if gap else record.clock - known.latest
    known.count, known.latest = 1 if queue == NOWHERE else known.count + 1, record.clock
    if queue != NOWHERE:
        unlink(objects, node)
    if queue == _HELD:
        push(objects, _HELD, node)
    else:
        record.remembered -= queue == _REMEMBERED
        known.size = size


@lean_kernel
def _find_candidates(record: Any, objects: Nodes, places: NDArray[np.uint32], key: Any, shown: NDArray[Any]) -> int:
    """Choose distinct candidates from a cache that has no room, and return how many actions they make."""
    node, allowed = oldest(objects, _HELD), min(1 + record.held, CHOICES)
    in_order = allowed if record.held < CHOICES else 1 + LEAST_RECENT
    for choice in range(1, in_order):
        shown[choice], objects[node].shown_at, node = node, record.clock, objects[node].newer
    for choice in range(in_order, allowed):
        while True:
            node = places[int(uniform(key, record.draws) * record.held)]
            record.draws += 1
            if objects[node].shown_at != record.clock:
                break
        shown[choice], objects[node].shown_at = node, record.clock
    return allowed


@lean_kernel
def _describe(objects: Nodes, shown: NDArray[np.uint32], clock: int, capacity: int, seen: NDArray[np.float32]) -> None:
    share = 1 / capacity
    for choice in range(len(shown)):
        known = objects[shown[choice]]
        seen[_AGE + choice] = clock - known.latest if shown[choice] else 0
        seen[_COUNT + choice], seen[_SIZE + choice] = known.count, min(known.size * share, 1)
        for gap in range(GAPS):
            seen[_GAPS + GAPS * choice + gap] = known.gaps[gap]
