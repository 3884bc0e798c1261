"""One slot of placement: choose the caches, serve the requests, write the observations."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.sim.capacity import SLACK
from edgemarl.sim.compiled import kernel
from edgemarl.sim.placement.network import Network

# The last axis of `Caches.totals`.
TOTALS = 8
COST, CLOUD_COST, HITS, REQUESTS, FETCHES, FETCH_COST, SIZE_HIT, SIZE_REQUESTED = range(TOTALS)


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
def fill_cache(ranks: NDArray[Any], capacity: Any, sizes: NDArray[np.float64] | None, held: NDArray[np.uint8]) -> None:
    """Mark the files that a server with these ranks holds. With sizes it packs from the highest, skipping misfits."""
    if sizes is None:
        hold_best(ranks, capacity, held)
    else:
        held[:] = 0
        wanted, room = np.flatnonzero(ranks > 0), capacity * SLACK
        for file in wanted[np.argsort(-ranks[wanted], kind="mergesort")]:
            if sizes[file] <= room:
                held[file], room = 1, room - sizes[file]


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
def _change_cache(
    network: Network,
    chosen: NDArray[np.uint8],
    sizes: NDArray[np.float64] | None,
    held: NDArray[np.uint8],
    totals: NDArray[np.float64],
    file_costs: NDArray[np.float32],
) -> float:
    """Let a server hold the `chosen` files. Write each one's rent and price of fetching, and return their sum."""
    rent, both = np.float32(network.rent), np.float32(network.rent + network.fetch_price)
    files = fetches = np.int32(0)
    for file in range(len(held)):
        file_costs[file] = (rent if held[file] else both) if chosen[file] else np.float32(0)
    for file in range(len(held)):
        files, fetches = np.int32(files + chosen[file]), np.int32(fetches + (chosen[file] > held[file]))
    size_held, size_fetched = float(files), float(fetches)
    if sizes is not None:
        size_held = size_fetched = 0.0
        for file in range(len(held)):
            file_costs[file] *= sizes[file]
            size_held += sizes[file] * chosen[file]
            size_fetched += sizes[file] * (chosen[file] > held[file])
    for file in range(len(held)):
        held[file] = chosen[file]
    totals[FETCHES] += fetches
    totals[FETCH_COST] += network.fetch_price * size_fetched
    return network.rent * size_held + network.fetch_price * size_fetched


@kernel
def serving_cost(cloud_price: float, pooled: bool, edge_price: float, demand: float) -> float:
    """Return the cost of the requests for a file of size 1. `edge_price` is infinite if no server in reach holds it."""
    if edge_price == np.inf:
        return cloud_price * demand
    return edge_price / demand if pooled else edge_price * demand


@kernel
def step_slot(
    network: Network,
    caches: Caches,
    sizes: NDArray[np.float64] | None,
    ranks: NDArray[Any],
    files: NDArray[np.int32],
    servers: NDArray[np.int32],
    amounts: NDArray[np.int32] | None,
    observations: NDArray[np.float32],
    costs: NDArray[np.float64],
    file_costs: NDArray[np.float32],
    first: int,
    stop: int,
) -> None:
    """Simulate one slot of episodes `first` to `stop`, whose requests are as `Demand` describes them."""
    sources, price, chosen = network.sources, network.price, np.empty(ranks.shape[2], np.uint8)
    for episode in range(first, stop):
        held, totals, counts = caches.held[episode], caches.totals[episode], caches.counts[episode]
        own_sizes = None if sizes is None else sizes[episode]
        for server in range(len(held)):
            fill_cache(ranks[episode, server], network.capacity[server], own_sizes, chosen)
            costs[episode, server] = _change_cache(
                network, chosen, own_sizes, held[server], totals[server], file_costs[episode, server]
            )
        for server in range(len(held)):
            _observe_caches(network, held, server, observations[episode, server])

        for entry in range(files.shape[1]):
            if files[episode, entry] >= 0:
                counts[servers[episode, entry], files[episode, entry]] += (
                    1 if amounts is None else amounts[episode, entry]
                )
        for entry in range(files.shape[1]):
            server, file = servers[episode, entry], files[episode, entry]
            if file < 0 or counts[server, file] == 0:
                continue
            demand, size = counts[server, file], 1.0 if sizes is None else sizes[episode, file]
            counts[server, file] = 0
            edge_price = np.inf
            for place in range(sources.shape[1] - 1, -1, -1):  # Dearest first, so that the last holder found serves.
                source = sources[server, place]
                if source >= 0:
                    edge_price = price[server, source] if held[source, file] else edge_price
            hit = edge_price < np.inf
            cost = size * serving_cost(network.cloud_price, network.pooled, edge_price, demand)
            totals[server, HITS] += demand * hit
            totals[server, CLOUD_COST] += 0.0 if hit else cost
            totals[server, REQUESTS] += demand
            if sizes is not None:
                totals[server, SIZE_HIT] += size * demand * hit
                totals[server, SIZE_REQUESTED] += size * demand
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
    start: int,
    observations: NDArray[np.float32],
) -> None:
    """Write each requested file's mean preference (Eq. 5.1) into the part of the observations at `start`."""
    for episode in range(len(files)):
        for request in range(files.shape[1]):
            observation, file = observations[episode, servers[episode, request]], files[episode, request]
            share = preferences[episode, request] / observation[file]
            observation[start + file] = min(observation[start + file] + share, 1.0)  # Rounding must not pass the bound.
