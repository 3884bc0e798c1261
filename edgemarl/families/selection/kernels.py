"""One step of server selection: serve the requests, write the copies, and observe the next requests."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import inlined_kernel, lean_kernel
from edgemarl.families.selection.caches import evict_oldest, holds, insert, nearest_copy, refresh, victim
from edgemarl.families.selection.demand import Demand, arrive, count, count_latest
from edgemarl.families.selection.frequency import count_first_use, count_use, forget
from edgemarl.families.selection.state import CLOUD, EVICT_LRU, NONE, WINDOWS, Network, State

NO_VICTIM = -1
"""The `victim_count` of a server that would evict nothing."""
HEAD = 2 + len(WINDOWS)
"""The length of the parts of an observation that describe the request."""


class Outputs(NamedTuple):
    """What a step hands out. The first two axes are the episode and the server."""

    observations: NDArray[np.float32]
    masks: NDArray[np.int8]
    transmission: NDArray[np.float64]
    storage: NDArray[np.float64]


@inlined_kernel
def serve(
    network: Network,
    servers: NDArray[Any],
    copies: NDArray[Any],
    first_copy: NDArray[Any],
    tally: NDArray[Any] | None,
    step: int,
) -> None:
    """Serve each request from its nearest copy or the cloud, and turn each unmasked `action` into a target."""
    for server in range(len(servers)):
        record = servers[server]
        record.source = record.target = NONE
        record.transmission = record.storage = 0.0
        if record.file == NONE:
            continue
        copy = nearest_copy(copies, first_copy, network.rank[server], record.file)
        if copy:
            if network.eviction == EVICT_LRU:
                refresh(copies, copy, step)
            else:
                copies[copy].last_used = step
                if tally is not None:
                    count_use(copies, tally, copy)
            record.source = copies[copy].server
            latency = network.local_ms + network.link_ms[server, record.source]
            record.local_hits += record.source == server
            record.neighbour_hits += record.source != server
        else:
            record.source, latency = CLOUD, network.miss_ms[server]
            record.misses += 1
        price = network.transmission_price * (record.size * network.unit_mb)
        record.transmission = price * latency
        record.total_ms += latency
        record.total_uncached += price * network.miss_ms[server]
        if record.action:
            target = network.nearest[server, record.action - 1]
            in_reach = network.link_ms[server, target] <= network.max_link_ms
            if in_reach and not holds(copies, first_copy, target, record.file):
                record.target = target


@inlined_kernel
def write(
    network: Network,
    episode: Any,
    servers: NDArray[Any],
    copies: NDArray[Any],
    first_copy: NDArray[Any],
    tally: NDArray[Any] | None,
    step: int,
) -> None:
    """Write each request's copy at its target, in agent order, and add the step's costs to the totals."""
    for server in range(len(servers)):
        record = servers[server]
        target = record.target
        # An earlier agent may just have sent the same file there.
        if target == NONE or record.size > network.capacity[target] or holds(copies, first_copy, target, record.file):
            record.target = NONE
        else:
            while servers[target].room < record.size:
                if tally is not None:
                    forget(copies, tally, copies[target].newer)
                servers[target].room += evict_oldest(copies, first_copy, episode, target)
            insert(copies, first_copy, episode, target, record.file, record.size, step)
            if tally is not None:
                count_first_use(copies, tally, first_copy[record.file])
            servers[target].room -= record.size
            mb = record.size * network.unit_mb
            record.transmission += network.transmission_price * mb * network.link_ms[server, target]
            record.storage = network.write_price * mb
        record.total_transmission += record.transmission
        record.total_storage += record.storage


@lean_kernel
def observe(network: Network, state: State, index: int, rows: NDArray[np.float32], masks: NDArray[np.int8]) -> None:
    """Write the observations and masks of episode `index`, in the order of the scenario's parts."""
    servers, copies, history = state.servers[index], state.copies[index], state.history[index]
    size = len(servers)
    for server in range(size):
        oldest = copies[server].newer
        servers[server].free = servers[server].room / max(network.capacity[server], 1)
        servers[server].oldest_count = 0 if oldest == server else count(history[server], copies[oldest].file)
    for server in range(size):
        record = servers[server]
        asked = record.file != NONE
        rows[server, 0], rows[server, 1], masks[server, 0] = asked, record.size * network.unit_mb, 1
        for place, window in enumerate(WINDOWS):
            rows[server, 2 + place] = (
                count_latest(history[server], record.arrivals, window, record.file) if asked else 0
            )
        for rank in range(size):
            other = network.nearest[server, rank]
            link_ms = network.link_ms[server, other]
            evicts = victim(copies, other, servers[other].room, network.capacity[other], record.size)
            rows[server, HEAD + rank] = 0
            rows[server, HEAD + size + rank] = network.local_ms + link_ms
            rows[server, HEAD + 2 * size + rank] = servers[other].free
            rows[server, HEAD + 3 * size + rank] = servers[other].oldest_count if evicts else NO_VICTIM
            masks[server, 1 + rank] = asked and link_ms <= network.max_link_ms
        copy = state.first_copy[index, record.file] if asked else 0
        while copy:
            rank = network.rank[server, copies[copy].server]
            rows[server, HEAD + rank], masks[server, 1 + rank] = 1, 0
            copy = copies[copy].sibling


@lean_kernel
def begin(network: Network, demand: Demand, state: State, outputs: Outputs) -> None:
    """Show every episode its first requests."""
    for index in range(len(state.episodes)):
        arrive(demand, state.episodes[index], state.servers[index], state.history[index], 0)
        observe(network, state, index, outputs.observations[index], outputs.masks[index])


@lean_kernel
def step_servers(
    network: Network,
    demand: Demand,
    state: State,
    tallies: NDArray[np.int32] | None,
    actions: NDArray[np.int64],
    outputs: Outputs,
    step: int,
    first: int,
    stop: int,
) -> None:
    """Simulate `step` of episodes `first` to `stop - 1`."""
    for index in range(first, stop):
        episode, servers = state.episodes[index], state.servers[index]
        for server in range(len(servers)):
            servers[server].action = actions[index, server]
        copies, first_copy = state.copies[index], state.first_copy[index]
        tally = None if tallies is None else tallies[index]
        serve(network, servers, copies, first_copy, tally, step)
        write(network, episode, servers, copies, first_copy, tally, step)
        for server in range(len(servers)):
            outputs.transmission[index, server] = servers[server].transmission
            outputs.storage[index, server] = servers[server].storage
        arrive(demand, episode, servers, state.history[index], step + 1)
        observe(network, state, index, outputs.observations[index], outputs.masks[index])
