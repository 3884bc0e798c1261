"""A division of the files among servers that every server can work out alone, from the network's public prices."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.families.placement.network import Network, cheapest_first
from edgemarl.families.placement.planning import Load, system_savings, traded_placement

# Files whose numbers differ by a multiple of this are divided alike.
_PATTERNS = 60


class Shares(NamedTuple):
    """The axes are (server, file)."""

    owned: NDArray[np.float32]
    """1 where the file is in the server's share."""
    worth: NDArray[np.float32]
    """What a copy there saves beside the owners' copies, in misses, if every server gets one request for the file."""


def network_of(constants: Mapping[str, Any]) -> Network:
    """Return the network of a placement task, with capacities in files of the mean size, and no fetch price."""
    capacity, price = constants["capacity"], constants["price"]
    if mean_size := constants["mean_size"]:
        capacity = np.ceil(capacity / mean_size).astype(np.int64)
    prices = (constants[key] for key in ("cloud_price", "rent", "pooled"))
    return Network(capacity, price, cheapest_first(price), *prices)


def shares_of(constants: Mapping[str, Any], copies_in_reach: float) -> Shares:
    """Divide the files so that a typical server has about so many owners of each file in its reach."""
    network = network_of(constants)
    found = _shares(network.price.tobytes(), tuple(network.capacity.tolist()), network.cloud_price, copies_in_reach)
    return Shares(*(part[:, np.arange(constants["files"]) % _PATTERNS] for part in found))


@functools.lru_cache(maxsize=16)
def _shares(prices: bytes, capacity: tuple[int, ...], cloud_price: float, copies_in_reach: float) -> Shares:
    """Plan for equally popular files, with caches as large as gives that many copies. Each agent asks for this."""
    price, room = np.frombuffer(prices).reshape(len(capacity), -1).copy(), np.array(capacity)
    room_in_reach = max((np.isfinite(price) @ room).mean(), 1)
    owned = np.minimum(np.rint(_PATTERNS * copies_in_reach * room / room_in_reach), _PATTERNS).astype(np.int64)
    network = Network(owned, price, cheapest_first(price), float(cloud_price), 0.0, False)
    load = Load(*np.ones((2, len(room), _PATTERNS)))
    held, worth = traded_placement(network, load), np.empty(load.cloud.shape)
    for server, row in enumerate(worth):
        system_savings(network, load, held, server, row)
    # Planning gives runs of files to the same servers. Files with neighbouring numbers may be popular together.
    order = np.arange(_PATTERNS) * 23 % _PATTERNS
    return Shares(held[:, order].astype(np.float32), (worth[:, order] / cloud_price).astype(np.float32))
