"""The arrays that the kernels work on.

Sizes and capacities are whole units: bytes on a trace with sizes, and otherwise files.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

WINDOWS = (10, 100, 1000)
"""How many of a server's latest requests each count covers."""
HISTORY = WINDOWS[-1]

NONE, CLOUD = -1, -2
"""In place of a file or a server."""

EVICTIONS = ("lru", "lfu", "fifo")
EVICT_LRU, EVICT_LFU, EVICT_FIFO = range(3)
MOST_USES = 1000
"""LFU stops counting here."""

# Links are unsigned, which spares the kernels a check for negative indices.
COPY = np.dtype(
    [
        ("size", np.int64),
        ("file", np.int32),
        ("server", np.int32),  # NONE once evicted
        ("newer", np.uint32),
        ("older", np.uint32),
        ("sibling", np.uint32),  # The file's next copy, or after eviction the next spare record; 0 ends either list.
        ("last_used", np.int32),  # A step.
    ],
    align=True,
)
SERVER = np.dtype(
    [
        ("room", np.int64),
        # What all agents observe of this server, worked out once a step.
        ("free", np.float64),
        ("oldest_count", np.int64),
        # The request that the agent is deciding on.
        ("file", np.int64),
        ("size", np.int64),
        ("row", np.int64),  # Its place in the trace.
        ("action", np.int64),
        # The latest step.
        ("source", np.int64),
        ("target", np.int64),
        ("transmission", np.float64),
        ("storage", np.float64),
        # The episode so far.
        ("arrivals", np.int64),
        ("local_hits", np.int64),
        ("neighbour_hits", np.int64),
        ("misses", np.int64),
        ("total_ms", np.float64),
        ("total_transmission", np.float64),
        ("total_storage", np.float64),
        ("total_uncached", np.float64),  # The transmission, had every request gone to the cloud.
    ],
    align=True,
)
EPISODE = np.dtype([("key", np.uint64), ("row", np.int64), ("spare", np.int64), ("records", np.int64)], align=True)


class Network(NamedTuple):
    """What stays the same throughout a task."""

    capacity: NDArray[np.int64]
    link_ms: NDArray[np.float64]
    """Between each two servers, and 0 from a server to itself."""
    nearest: NDArray[np.int64]
    """For each server, itself and then the others, nearest first."""
    rank: NDArray[np.int64]
    """`rank[a, b]` is the place of `b` in `nearest[a]`."""
    miss_ms: NDArray[np.float64]
    """The whole latency of a miss at each server."""
    local_ms: float
    max_link_ms: float
    unit_mb: float
    transmission_price: float
    """For one MB and one ms."""
    write_price: float
    """For writing one MB."""
    eviction: int = EVICT_LRU


class State(NamedTuple):
    """All that changes. The first axis is the episode."""

    episodes: NDArray[Any]
    servers: NDArray[Any]
    copies: NDArray[Any]
    """A `COPY` record for each copy held. Record `s` heads server `s`'s ring of copies, and is no copy itself."""
    first_copy: NDArray[np.uint32]
    """For each file, the record of one of its copies, or 0."""
    history: NDArray[np.int32]
    """The files of each server's latest requests, as a ring."""


def state_bytes(network: Network, files: int, most_copies: int) -> int:
    """Return the most memory that one episode's state can take."""
    servers = len(network.capacity)
    numbers = files + servers * HISTORY + _tally_size(network, most_copies)
    return COPY.itemsize * (servers + most_copies) + servers * SERVER.itemsize + 4 * numbers


def _tally_size(network: Network, most_copies: int) -> int:
    return (len(network.capacity) * (1 + MOST_USES) + most_copies) * (network.eviction == EVICT_LFU)


def empty_tallies(network: Network, episodes: int, most_copies: int) -> NDArray[np.int32] | None:
    """Return what `frequency.py` keeps under LFU eviction, or else None, for which its code is not even compiled."""
    return np.zeros((episodes, size), np.int32) if (size := _tally_size(network, most_copies)) else None


def empty_state(network: Network, keys: NDArray[np.uint64], files: int, most_copies: int) -> State:
    """Return empty caches. The two large arrays start as zeros, so the system commits only the pages that get used."""
    count, servers = len(keys), len(network.capacity)
    state = State(
        episodes=np.zeros(count, EPISODE),
        servers=np.zeros((count, servers), SERVER),
        copies=np.zeros((count, servers + most_copies), COPY),
        first_copy=np.zeros((count, files), np.uint32),
        history=np.full((count, servers, HISTORY), NONE, np.int32),
    )
    state.episodes["key"], state.episodes["records"] = keys, servers
    state.servers["room"] = network.capacity
    state.servers["source"] = state.servers["target"] = NONE
    state.copies["newer"][:, :servers] = state.copies["older"][:, :servers] = np.arange(servers)
    return state
