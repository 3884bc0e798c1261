"""Finds a good joint placement for a known demand."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.core.streams import episode_keys
from edgemarl.families.common.ties import tie_order
from edgemarl.families.placement.choosing import hold_best, pack
from edgemarl.families.placement.network import Network
from edgemarl.families.placement.scenario import PlacementScenario

# Best responses settle in a handful of rounds. This only bounds a cycle among equally good placements.
_ROUNDS_TO_SETTLE = 50
_TRAINING_EPISODES = 64
# A trade for less than this would follow rounding errors.
_LEAST_GAIN = 1e-9

_Floats = NDArray[np.float64]


class Load(NamedTuple):
    """Demand in one slot, by server and file, as the multipliers of the cloud's price and of a server's price."""

    cloud: NDArray[np.float64]
    edge: NDArray[np.float64]


def expected_load(expected: NDArray[np.float64], pooled: bool) -> Load:
    """Return the load of `expected` requests. Pooled, a server's price is paid about once if there are any."""
    return Load(expected, -np.expm1(-expected) if pooled else expected)


def mean_load(
    scenario: PlacementScenario, files: NDArray[Any], servers: NDArray[Any], amounts: NDArray[Any] | None = None
) -> Load:
    """Return the mean load of known requests, given one row a slot. A negative file is no request."""
    size = scenario.servers * scenario.files
    slots, places = np.nonzero(files >= 0)
    cells = servers[slots, places].astype(np.int64) * scenario.files + files[slots, places]
    slot_cells, rows = np.unique(slots * size + cells, return_inverse=True)
    demand = np.bincount(rows, None if amounts is None else amounts[slots, places])
    cloud, edge = (
        np.bincount(slot_cells % size, weights, size).reshape(scenario.servers, scenario.files) / len(files)
        for weights in (demand, 1 / demand if scenario.pooled else demand)
    )
    return Load(cloud, edge)


def training_load(scenario: PlacementScenario) -> Load:
    """Return the mean load of the training split: all of a recording's, or else that of the first episodes."""
    if scenario.recorded and not scenario.shuffle:
        slots = scenario.recording.slots_of("train")
        return mean_load(scenario, scenario.recording.files[slots], scenario.recording.servers[slots])
    demand = scenario.demand_model.new_stream(scenario, _TRAINING_EPISODES, "train")
    demand.reset(episode_keys("train", range(_TRAINING_EPISODES)))
    total = np.zeros((2, scenario.servers, scenario.files))
    for slot in range(demand.slots):
        demand.advance(slot, 0, _TRAINING_EPISODES)
        total += mean_load(scenario, demand.files, demand.servers, demand.amounts)
    return Load(*total / demand.slots)


def settled_placement(network: Network, load: Load, sizes: NDArray[np.float64] | None = None) -> NDArray[np.uint8]:
    """Return the placement at which best responses to `load` settle, starting from empty caches."""
    held = np.zeros(load.cloud.shape, np.uint8)
    _settle(network, load, sizes, held)
    return held


def traded_placement(network: Network, load: Load, start: NDArray[np.uint8] | None = None) -> NDArray[np.uint8]:
    """Return a placement that neither one server's best response nor two servers' trade of files improves.

    A trade keeps the number of files at each server, so it suits only files of one size.
    """
    held, in_reach = settled_placement(network, load) if start is None else start, np.isfinite(network.price)
    pairs = [pair for pair in itertools.combinations(range(len(held)), 2) if in_reach[list(pair)].all(axis=0).any()]
    for _ in range(_ROUNDS_TO_SETTLE):
        if not sum(_trade(network, load, held, *pair) for pair in pairs):
            break
        _settle(network, load, None, held)
    return held


def planned_placement(network: Network, load: Load, sizes: NDArray[np.float64] | None = None) -> NDArray[np.uint8]:
    """Return a good joint placement for a known load. Ties follow `tie_order`."""
    order = tie_order(load.cloud.shape[1])
    load = Load(*(part.take(order, axis=1) for part in load))
    held = traded_placement(network, load) if sizes is None else settled_placement(network, load, sizes[order])
    return held[:, order.argsort()]


def _settle(network: Network, load: Load, sizes: _Floats | None, held: NDArray[np.uint8]) -> None:
    take_turns(network, load, sizes, held, _ROUNDS_TO_SETTLE, np.full(held.shape[1], float(network.fetch_price)))


def _trade(network: Network, load: Load, held: NDArray[np.uint8], one: int, other: int) -> bool:
    """Deal the files that just one of two servers holds anew, each to where it saves most. Return whether any moved."""
    before, savings = held[[one, other]], np.empty((2, held.shape[1]))
    held[[one, other]] = 0
    system_savings(network, load, held, one, savings[0])
    system_savings(network, load, held, other, savings[1])
    held[[one, other]] = before
    dealt = np.flatnonzero(before[0] != before[1])
    leads = (savings[0] - savings[1] + _LEAST_GAIN * before[0])[dealt]
    held[one, dealt[np.argsort(-leads, kind="stable")]] = np.arange(len(dealt)) < before[0, dealt].sum()
    held[other, dealt] = 1 - held[one, dealt]
    return bool((held[one] != before[0]).any())


@kernel
def take_turns(
    network: Network, load: Load, sizes: _Floats | None, held: NDArray[np.uint8], rounds: int, fetch_prices: _Floats
) -> None:
    """Let each server in turn hold what saves the whole system most, given the others' caches.

    A file that it did not hold at the start costs its `fetch_prices`. Every price is for one unit of size, so the
    savings already rank the files by their worth for the room that they take.
    """
    savings, chosen, before = np.empty(held.shape[1]), np.empty(held.shape[1], np.uint8), held.copy()
    for _ in range(rounds):
        changed = False
        for server in range(len(held)):
            system_savings(network, load, held, server, savings)
            for file in range(len(savings) if network.fetch_price else 0):
                savings[file] -= 0.0 if before[server, file] else fetch_prices[file]
            if sizes is None:
                hold_best(savings.view(np.int64), network.capacity[server], chosen)
            else:
                pack(savings.view(np.int64), network.capacity[server], sizes, chosen)
            for file in range(len(chosen)):
                changed |= held[server, file] != chosen[file]
                held[server, file] = chosen[file]
        if not changed:
            break


@kernel
def system_savings(
    network: Network, load: Load, held: NDArray[np.uint8], server: int, savings: NDArray[np.float64]
) -> None:
    """Write, for a unit of each file, how much less the whole system pays if `server` holds it than if it does not."""
    library, cloud_price = len(savings), network.cloud_price
    savings[:] = -network.rent
    otherwise = np.empty(library)
    for client in network.sources[server]:  # Links work in both directions, so its sources are its clients too.
        if client < 0:
            break
        otherwise[:] = np.inf
        for source in network.sources[client]:
            if source >= 0 and source != server:
                price, theirs = network.price[client, source], held[source]
                for file in range(library):
                    offered = price if theirs[file] else np.inf
                    otherwise[file] = offered if offered < otherwise[file] else otherwise[file]
        price, cloud, edge = network.price[client, server], load.cloud[client], load.edge[client]
        for file in range(library):
            over_cloud = cloud_price * cloud[file] - price * edge[file]
            over_edge = (otherwise[file] - price) * edge[file] if otherwise[file] > price else 0.0
            savings[file] += over_cloud if otherwise[file] == np.inf else over_edge
