"""The policies that see a whole cache, and so run inside the simulator."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.families.eviction import queue_policies
from edgemarl.families.eviction.demand import Objects, Requests, Sizes
from edgemarl.families.eviction.priority_policies import GDSF, GIVEN, LFU, NEVER, by_priority, next_requests
from edgemarl.families.eviction.queue_policies import NODE, Hits
from edgemarl.families.eviction.queues import new_nodes
from edgemarl.families.eviction.tree import ORIGIN, Tree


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

    def part(self, steps: Hits) -> "Stream":
        """Return the requests at the marked steps."""
        sizes = self.sizes[steps] if len(self.sizes) else self.sizes
        return Stream(self.objects[steps], sizes, self.capacity, int(steps[: self.scored_from].sum()))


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


def served_under(
    name: str, requests: Requests, tree: Tree, capacities: NDArray[np.int64], unscored: int
) -> NDArray[np.int16]:
    """Return where each request of a batch of episodes is served, if every cache follows one of `CLASSIC`.

    No cache depends on those above it, so the caches can go through the whole episode one after another.
    """
    served = np.full(requests.objects.shape, ORIGIN, np.int16)
    for places, objects, waiting_at, sizes in zip(
        served, requests.objects, requests.leaves.copy(), requests.sizes, strict=True
    ):
        for cache in tree.upwards:
            if (reach := waiting_at == cache).any():
                stream = Stream(objects, sizes, int(capacities[cache]), unscored).part(reach)
                places[reach] = np.where(CLASSIC[name](stream), cache, ORIGIN)
                waiting_at[reach & (places == ORIGIN)] = tree.parents[cache]
    return served
