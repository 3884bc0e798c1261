"""The oracle of selection tasks whose servers differ, so that a copy is often best kept at another server."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.demand.popularity import zipf_shares
from edgemarl.extend import ByType
from edgemarl.families.selection.caches import holds, victim
from edgemarl.families.selection.simulator import SelectionSimulator
from edgemarl.families.selection.state import NONE, Network, State

_ROUNDS = 4
# The share of its server's level that a copy must save, beyond any copy that it evicts. Tuned on validation seeds.
_MARGIN = 0.3


class Plan(NamedTuple):
    """What the oracle decides by. Savings are in milliseconds a step."""

    requests: NDArray[np.float64]
    """The chance of a request in a step, by file and server."""
    levels: NDArray[np.float64]
    """For each server, what the last copy that fits saves in a good fixed placement."""
    write_ms: float
    """The latency that costs as much as writing a copy."""
    reach: int
    """How many of the nearest servers, the own one first, may get a copy."""


class UnevenOracle:
    """Knows each server's popularities, and sends a copy to the server where it gains the whole system most.

    Args:
        simulator: It has just been reset.
        local_only: Whether a copy may be kept only where it was requested, which shows what sending is worth.
        myopic: Whether a copy must repay its cost in the next step.
        alone: Whether each server plans as if it had no links.

    """

    def __init__(
        self, simulator: SelectionSimulator, local_only: bool = False, myopic: bool = False, alone: bool = False
    ) -> None:
        self._simulator, self._myopic, scenario = simulator, myopic, simulator.scenario
        network, demand = scenario.network, scenario.workload.demand
        if alone:
            network = network._replace(link_ms=np.where(np.eye(scenario.servers), 0, np.inf))
        self._network = network
        offsets = demand.offsets if len(demand.offsets) else np.zeros(scenario.servers, np.int64)
        shares = zipf_shares(scenario.files, scenario.zipf)
        requests = np.stack([np.roll(shares, offset) for offset in offsets], axis=1) * demand.rates
        self.plan = Plan(requests, _levels(network, requests), scenario.write_ms, 1 if local_only else scenario.servers)

    def act(self) -> ByType:
        simulator = self._simulator
        left = simulator.episode_steps - simulator.steps_done - 1
        return {"server": _decide(self.plan, self._network, simulator.state, min(left, 1) if self._myopic else left)}


def _levels(network: Network, requests: NDArray[np.float64]) -> NDArray[np.float64]:
    """Let the servers take turns at holding what saves most, and return each one's best saving that is left out."""
    servers, files = len(network.capacity), len(requests)
    held, levels = np.zeros((files, servers), bool), np.zeros(servers)
    for _ in range(_ROUNDS):
        for server in np.argsort(-network.capacity, kind="stable"):
            held[:, server] = False
            savings = _savings_at(network, requests, held, server)
            order = np.argsort(-savings, kind="stable")
            held[order[: network.capacity[server]], server] = True
            levels[server] = savings[order[network.capacity[server]]] if network.capacity[server] < files else 0.0
    return levels


@kernel
def _savings_at(network: Network, requests: NDArray[np.float64], held: NDArray[np.bool_], server: int) -> NDArray[Any]:
    savings, link_ms = np.empty(len(requests)), np.empty(len(network.capacity))
    for file in range(len(requests)):
        link_ms[:] = network.miss_ms - network.local_ms
        for holder in np.flatnonzero(held[file]):
            np.minimum(link_ms, network.link_ms[holder], link_ms)
        savings[file] = _saving(network, requests[file], link_ms, server)
    return savings


@kernel
def _saving(network: Network, requests: NDArray[np.float64], link_ms: NDArray[np.float64], server: int) -> float:
    """Return what a copy at `server` saves, if each server's requests now travel `link_ms`."""
    saving = 0.0
    for client in range(len(requests)):
        saving += requests[client] * max(link_ms[client] - network.link_ms[server, client], 0.0)
    return saving


@kernel
def _find_links(network: Network, copies: NDArray[Any], first: int, without: int, link_ms: NDArray[np.float64]) -> None:
    """Write how far each server's requests travel to the copies listed from `first` on, but for the copy `without`."""
    for client in range(len(link_ms)):
        link_ms[client] = network.miss_ms[client] - network.local_ms
    while first:
        for client in range(len(link_ms) if first != without else 0):
            link_ms[client] = min(link_ms[client], network.link_ms[copies[first].server, client])
        first = copies[first].sibling


@kernel
def _decide(plan: Plan, network: Network, state: State, steps_left: int) -> NDArray[np.int64]:
    actions = np.zeros(state.servers.shape, np.int64)
    link_ms, victim_ms = np.empty(len(network.capacity)), np.empty(len(network.capacity))
    for episode, server in np.ndindex(actions.shape):
        servers, copies, first_copy = state.servers[episode], state.copies[episode], state.first_copy[episode]
        file, best = servers[server].file, 0.0
        if file == NONE:
            continue
        _find_links(network, copies, first_copy[file], 0, link_ms)
        for rank in range(plan.reach):
            target = network.nearest[server, rank]
            sending_ms = network.link_ms[server, target]
            if (
                sending_ms > network.max_link_ms
                or not network.capacity[target]
                or holds(copies, first_copy, target, file)
            ):
                continue
            oldest = victim(copies, target, servers[target].room, network.capacity[target], 1)
            given_up = _MARGIN * plan.levels[target]
            if oldest:
                _find_links(network, copies, first_copy[copies[oldest].file], oldest, victim_ms)
                given_up += _saving(network, plan.requests[copies[oldest].file], victim_ms, target)
            gain = (_saving(network, plan.requests[file], link_ms, target) - given_up) * steps_left
            if gain - plan.write_ms - sending_ms > best:
                actions[episode, server], best = 1 + rank, gain - plan.write_ms - sending_ms
    return actions
