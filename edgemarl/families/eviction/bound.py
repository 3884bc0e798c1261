"""A mean of the ranked metric that no policy can beat."""

import numpy as np

from edgemarl.families.eviction.classic import CLASSIC, Stream
from edgemarl.families.eviction.priority_policies import NEVER, next_requests
from edgemarl.families.eviction.simulator import EvictionSimulator


def bound(simulator: EvictionSimulator) -> float:
    """Bound the requests that pass each cache, by pooling its capacity with that of all caches below it."""
    scenario, cost = simulator.scenario, 0.0
    for cache in np.flatnonzero(scenario.miss_costs):
        pooled = scenario.tree.under(int(cache))
        capacity = min(sum(scenario.capacities[pooled].tolist()), np.iinfo(np.int64).max)
        for objects, leaves, sizes in zip(*simulator.requests, strict=True):
            stream = Stream(objects, sizes, capacity, scenario.unscored).part(np.isin(leaves, pooled))
            if scored := len(stream.objects) - stream.scored_from:
                cost += scenario.miss_costs[cache] * (scored - most_hits(stream))
    cost /= simulator.n_envs * (simulator.episode_steps - scenario.unscored)
    return float(scenario.access_ms + cost if scenario.objective == "latency_ms" else 1 - cost)


def most_hits(stream: Stream) -> int:
    """Return a bound on the scored hits of one cache: the optimum for equal sizes, and otherwise PFOO-L.

    A hit takes its object's size for as long as the wait before it. PFOO-L (Berger, Beckmann and Harchol-Balter, 2018)
    takes the cheapest hits, until they use up the capacity times the number of requests.
    """
    if stream.has_equal_sizes:
        return int(CLASSIC["oracle"](stream)[stream.scored_from :].sum())
    # A hit does not resize the copy, so a copy may be as small as the smallest request for its object.
    smallest = np.full(stream.objects.max() + 1, np.inf)
    np.minimum.at(smallest, stream.objects, stream.sizes)
    following, sizes = next_requests(stream.objects, stream.scored_from), smallest[stream.objects]
    first = max(stream.scored_from - 1, 0)
    volumes = (following - np.maximum(np.arange(len(following)), first)) * sizes
    cheapest = np.sort(volumes[(following != NEVER) & (sizes <= stream.capacity)])
    return int(np.count_nonzero(cheapest.cumsum() <= float(stream.capacity) * (len(following) - first)))
