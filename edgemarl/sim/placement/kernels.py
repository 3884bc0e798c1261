"""One slot of placement: choose the caches, serve the requests, write the observations."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.sim.compiled import kernel
from edgemarl.sim.placement.network import Network

# The last axis of `Caches.totals`.
COST, CLOUD_COST, HITS, REQUESTS = range(4)


class Caches(NamedTuple):
    """The servers' state. The first two axes are the episode and the server."""

    held: NDArray[np.uint8]
    totals: NDArray[np.float64]
    counts: NDArray[np.int32]
    """Scratch space for a slot's requests by file. All zero between slots."""


def as_ranks(scores: NDArray[Any]) -> NDArray[Any]:
    """View floats as integers of the same width. Positive floats keep their order, and no other is above 0."""
    return scores.view(np.int32 if scores.itemsize == 4 else np.int64)


@kernel
def _count_above(ranks: NDArray[Any], level: Any) -> int:
    count = np.int32(0)
    for file in range(len(ranks)):
        count = np.int32(count + (ranks[file] > level))  # Staying in 32 bits doubles the width of the vector loop.
    return int(count)


@kernel
def hold_best(ranks: NDArray[Any], capacity: int, held: NDArray[np.uint8]) -> None:
    """Mark the `capacity` highest of the positive `ranks` as held.

    This bisects for the level that `capacity` files lie above. Each count is a vector loop without branches, which
    beats sorting or partitioning several times over.
    """
    rank = ranks.dtype.type
    level = rank(0)
    above = _count_above(ranks, level)
    if above > capacity:
        low = level
        for file in range(len(ranks)):
            level = max(level, ranks[file])
        above = 0
        while above < capacity and level - low > 1:
            middle = rank(low + (level - low) // 2)
            count = _count_above(ranks, middle)
            if count > capacity:
                low = middle
            else:
                level, above = middle, count
    for file in range(len(ranks)):
        held[file] = ranks[file] > level
    if level > 0:
        # Ties go to the lower index, so that rankings agree across platforms.
        for file in range(len(ranks)):
            if above == capacity:
                break
            if ranks[file] == level:
                held[file] = 1
                above += 1


@kernel
def _observe_caches(network: Network, held: NDArray[np.uint8], server: int, observation: NDArray[np.float32]) -> None:
    library = held.shape[1]
    requests, cached, neighbours = observation[:library], observation[library:], observation[2 * library :]
    own = held[server]
    for file in range(library):
        requests[file] = 0
    for file in range(library):
        cached[file] = own[file]
    for index in range(len(neighbours)):  # Runs on through any later part.
        neighbours[index] = 0
    for source in network.sources[server, 1:]:
        if source < 0:
            break
        saving, theirs = np.float32(1 - network.price[server, source] / network.cloud_price), held[source]
        for file in range(library):
            offered = saving if theirs[file] else np.float32(0)
            neighbours[file] = offered if offered > neighbours[file] else neighbours[file]


@kernel
def _charge_rent(rent: float, held: NDArray[np.uint8], file_costs: NDArray[np.float32]) -> float:
    files = 0
    for file in range(len(held)):
        file_costs[file] = np.float32(rent) if held[file] else np.float32(0)
        files += held[file]
    return rent * files


@kernel
def step_slot(
    network: Network,
    caches: Caches,
    ranks: NDArray[Any],
    files: NDArray[np.int32],
    servers: NDArray[np.int32],
    observations: NDArray[np.float32],
    costs: NDArray[np.float64],
    file_costs: NDArray[np.float32],
    first: int,
    stop: int,
) -> None:
    """Simulate one slot of episodes `first` to `stop`, in which request `i` asks `servers[i]` for `files[i]`."""
    sources, price = network.sources, network.price
    for episode in range(first, stop):
        held, totals, counts = caches.held[episode], caches.totals[episode], caches.counts[episode]
        for server in range(len(held)):
            hold_best(ranks[episode, server], network.capacity[server], held[server])
        for server in range(len(held)):
            _observe_caches(network, held, server, observations[episode, server])
            costs[episode, server] = _charge_rent(network.rent, held[server], file_costs[episode, server])

        for request in range(files.shape[1]):
            if files[episode, request] >= 0:
                counts[servers[episode, request], files[episode, request]] += 1
        for request in range(files.shape[1]):
            server, file = servers[episode, request], files[episode, request]
            if file < 0 or counts[server, file] == 0:
                continue
            demand = counts[server, file]
            counts[server, file] = 0
            edge_price = np.inf
            for place in range(sources.shape[1] - 1, -1, -1):  # Dearest first, so that the last holder found serves.
                source = sources[server, place]
                if source >= 0:
                    edge_price = price[server, source] if held[source, file] else edge_price
            hit = edge_price < np.inf
            cost = edge_price / demand if network.pooled else edge_price * demand
            cost = cost if hit else network.cloud_price * demand
            totals[server, HITS] += demand * hit
            totals[server, CLOUD_COST] += 0.0 if hit else cost
            totals[server, REQUESTS] += demand
            costs[episode, server] += cost
            file_costs[episode, server, file] += cost
            observations[episode, server, file] = demand
        for server in range(len(held)):
            totals[server, COST] += costs[episode, server]


@kernel
def add_preferences(
    files: NDArray[np.int32],
    servers: NDArray[np.int32],
    preferences: NDArray[np.float64],
    observations: NDArray[np.float32],
) -> None:
    """Write each requested file's mean preference (Eq. 5.1) into the observations' last part."""
    start = observations.shape[2] // 4 * 3
    for episode in range(len(files)):
        for request in range(files.shape[1]):
            observation, file = observations[episode, servers[episode, request]], files[episode, request]
            share = preferences[episode, request] / observation[file]
            observation[start + file] = min(observation[start + file] + share, 1.0)  # Rounding must not pass the bound.
