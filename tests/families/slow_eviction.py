"""A tree of caches as the manual describes it, in plain Python."""

import functools
import itertools
from collections import OrderedDict


class SlowCache:
    def __init__(self, capacity, most_remembered):
        self.capacity, self.most_remembered = capacity, most_remembered
        self.held, self.remembered = OrderedDict(), OrderedDict()  # Oldest first. `held` has the sizes.
        self.times, self.clock = {}, 0

    def request(self, name):
        self.clock += 1
        self.times.setdefault(name, []).append(self.clock)
        self.remembered.pop(name, None)
        if name in self.held:
            self.held.move_to_end(name)
        return name in self.held

    @property
    def free(self):
        return self.capacity - sum(self.held.values())

    def features(self, name, size):
        """The age, the three gaps, the count and the size."""
        times = self.times[name]
        gaps = [later - earlier for earlier, later in itertools.pairwise(times)][::-1]
        return self.clock - times[-1], *[*gaps, 0, 0, 0][:3], len(times), min(size / self.capacity, 1)

    def admit(self, name, size, victim):
        while self.free < size:
            victim = victim if victim in self.held else next(iter(self.held))
            del self.held[victim]
            self.remember(victim)
        self.held[name] = size

    def remember(self, name):
        self.remembered[name] = None
        while len(self.remembered) > self.most_remembered:
            del self.times[self.remembered.popitem(last=False)[0]]


def path_of(parents, leaf):
    return [] if leaf == -1 else [leaf, *path_of(parents, parents[leaf])]


def slow_tree(parents, caches, requests):
    """Returns where each request is served, if every cache is a function that takes one and tells if it hit."""
    return [next((at for at in path_of(parents, leaf) if caches[at](name, size)), -1) for name, leaf, size in requests]


def slow_queue(capacity, refreshes):
    """FIFO, or LRU if a hit `refreshes`."""
    held = OrderedDict()

    def request(name, size):
        if name in held and refreshes:
            held.move_to_end(name)
        if (hit := name in held) or size > capacity:
            return hit
        while sum(held.values()) + size > capacity:
            held.popitem(last=False)
        held[name] = size
        return False

    return request


def most_hits(names, sizes, capacity, warm_up):
    """The scored hits of the best of all ways to run one cache. Each object has one size."""

    @functools.cache
    def best(step, held):
        if step == len(names):
            return 0
        choices = held | {names[step]}
        kept = (frozenset(some) for count in range(len(choices) + 1) for some in itertools.combinations(choices, count))
        later = max(best(step + 1, some) for some in kept if sum(sizes[name] for name in some) <= capacity)
        return later + (names[step] in held and step >= warm_up)

    return best(0, frozenset())
