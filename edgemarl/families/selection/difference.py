"""The two halves of the difference reward of selection: what each server's cache saves, and what it costs."""

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.families.selection.state import NONE, Network, State


@kernel
def serving_savings(network: Network, state: State) -> NDArray[np.float64]:
    """Return, for each server, how much more transmission the waiting requests would cost without its copies."""
    savings, servers = np.zeros(state.servers.shape), len(network.capacity)
    for episode in range(len(savings)):
        copies = state.copies[episode]
        for client in range(servers):
            record = state.servers[episode, client]
            nearest = second = servers
            copy = 0 if record.file == NONE else state.first_copy[episode, record.file]
            while copy:
                rank = network.rank[client, copies[copy].server]
                nearest, second = min(rank, nearest), min(max(rank, nearest), second)
                copy = copies[copy].sibling
            if nearest < servers:
                holder, otherwise_ms = network.nearest[client, nearest], network.miss_ms[client]
                if second < servers:
                    otherwise_ms = network.local_ms + network.link_ms[client, network.nearest[client, second]]
                saved_ms = otherwise_ms - network.local_ms - network.link_ms[client, holder]
                savings[episode, holder] += network.transmission_price * record.size * network.unit_mb * saved_ms
    return savings


@kernel
def writing_costs(network: Network, state: State, sizes: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return the transmission and the storage of the copies just written, by the server that took them."""
    costs = np.zeros((2, *state.servers.shape))
    for episode in range(costs.shape[1]):
        for sender in range(costs.shape[2]):
            record = state.servers[episode, sender]
            if record.target != NONE:
                mb, link_ms = sizes[episode, sender] * network.unit_mb, network.link_ms[sender, record.target]
                costs[0, episode, record.target] += network.transmission_price * mb * link_ms
                costs[1, episode, record.target] += record.storage
    return costs
