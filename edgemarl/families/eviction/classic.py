"""The policies that see a whole cache, and so run inside the simulator."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgemarl.extend import InSimulator
from edgemarl.families.eviction import queue_policies
from edgemarl.families.eviction.demand import Objects, Sizes
from edgemarl.families.eviction.priority_policies import GDSF, GIVEN, LFU, NEVER, by_priority, next_requests
from edgemarl.families.eviction.queue_policies import NODE, Hits
from edgemarl.families.eviction.queues import new_nodes
from edgemarl.families.eviction.simulator import EvictionSimulator
from edgemarl.families.eviction.tree import ORIGIN


class Stream(NamedTuple):
    """The requests that reach one cache, which starts empty. There is at least one."""

    objects: Objects
    sizes: Sizes
    capacity: int
    scored_from: int = 0

    @property
    def has_equal_sizes(self) -> bool:
        """Whether all its objects are equally large."""
        return not len(self.sizes) or self.sizes.min() == self.sizes.max()

    def part(self, steps: Hits, capacity: int) -> "Stream":
        """Return the requests at the marked steps, for a cache of `capacity`."""
        sizes = self.sizes[steps] if len(self.sizes) else self.sizes
        return Stream(self.objects[steps], sizes, capacity, int(steps[: self.scored_from].sum()))


def _in_queues(policy: Callable[..., None], *options: bool) -> Callable[[Stream], Hits]:
    def run(stream: Stream) -> Hits:
        hits = np.zeros(len(stream.objects), bool)
        policy(*stream[:3], new_nodes(NODE, stream.objects.max() + 1), hits, *options)
        return hits

    return run


def _belady(stream: Stream) -> Hits:
    return by_priority(*stream[:3], GIVEN, -next_requests(stream.objects, 0).astype(np.float64), False)


def _oracle(stream: Stream) -> Hits:
    """Drop the object whose next scored request is furthest away. If sizes differ, weigh the wait by the size."""
    following = next_requests(stream.objects, stream.scored_from)
    waits = np.where(following == NEVER, np.inf, following)
    if not stream.has_equal_sizes:
        waits = (waits - np.arange(len(waits))) * stream.sizes
    return by_priority(*stream[:3], GIVEN, -waits, True)


CLASSIC: dict[str, Callable[[Stream], Hits]] = {
    "fifo": _in_queues(queue_policies.fifo_or_lru, False),
    "lru": _in_queues(queue_policies.fifo_or_lru, True),
    "lfu": lambda stream: by_priority(*stream[:3], LFU, np.empty(0), False),
    "arc": _in_queues(queue_policies.arc),
    "sieve": _in_queues(queue_policies.sieve),
    "s3fifo": _in_queues(queue_policies.s3fifo),
    "gdsf": lambda stream: by_priority(*stream[:3], GDSF, np.empty(0), True),
    "belady": _belady,
    "oracle": _oracle,
}
"""Each returns which requests of a stream hit."""


def inside(name: str) -> InSimulator:
    """Return the policy under which every cache of the tree follows one of `CLASSIC`."""
    return InSimulator(functools.partial(_advance, name), hindsight=name in ("belady", "oracle"))


def whole_stream(simulator: EvictionSimulator, episode: int) -> Stream:
    """Return all requests of an episode, to take parts of."""
    return Stream(simulator.requests.objects[episode], simulator.requests.sizes[episode], 0, simulator.unscored)


def _advance(name: str, simulator: EvictionSimulator, steps: int) -> None:
    """Work out the whole episodes at their start. Nothing flows down the tree, so the caches can go one by one."""
    tree, capacities = simulator.scenario.tree, simulator.scenario.capacities
    for episode in range(0 if simulator.steps_done else simulator.n_envs):
        stream, served = whole_stream(simulator, episode), simulator.served[episode]
        served[:], waiting_at = ORIGIN, simulator.requests.leaves[episode].copy()
        for cache in tree.upwards:
            if (reach := waiting_at == cache).any():
                served[reach] = np.where(CLASSIC[name](stream.part(reach, int(capacities[cache]))), cache, ORIGIN)
                waiting_at[reach & (served == ORIGIN)] = tree.parents[cache]
