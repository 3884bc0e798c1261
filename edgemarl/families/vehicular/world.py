"""The arrays that a vehicular episode consists of, and the geometry of its map."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import lean_kernel

# What served a vehicle in the latest slot.
NOTHING, OWN_CACHE, RSU, BASE = range(4)
# The last axis of `State.totals`.
COST, REQUESTS, OWN_HITS, RSU_HITS, RSU_MB, BASE_MB, FILLED_MB, UNDELIVERED_MB = TOTALS = range(8)
# The antenna's height: no vehicle gets nearer than this.
NEAREST_M = 10.0
BITS_PER_BYTE = 8


class World(NamedTuple):
    """What never changes. Fields with the name of a scenario key hold that key's value."""

    sizes_mb: NDArray[np.float64]
    cdf: NDArray[np.float64]
    width_m: float
    height_m: float
    across: int
    up: int
    rsu_snr_at_1m: float
    base_snr_at_1m: float
    loss_exponent: float
    rsu_mhz: float
    base_mhz: float
    bid_base: float
    slot_s: float
    slots: int
    vehicle_capacity: float
    rsu_capacity: float
    rsu_price: float
    base_price: float
    fill_price: float
    undelivered_price: float
    p_idle: float
    successors: int
    request_slots: int
    listed_vehicles: int


class State(NamedTuple):
    """Everything after the latest slot. The first axis is the episode; after `rsu_held`, the second is the vehicle."""

    keys: NDArray[np.uint64]
    totals: NDArray[np.float64]
    rsu_held: NDArray[np.uint8]
    held: NDArray[np.uint8]
    request: NDArray[np.int32]
    """The state of the request chain: `IDLE`, or 1 more than the file."""
    remaining_mb: NDArray[np.float64]
    source: NDArray[np.uint8]
    asked_rsu: NDArray[np.bool_]
    downloaded: NDArray[np.bool_]
    gave_up: NDArray[np.bool_]
    present: NDArray[np.bool_]
    handed_over: NDArray[np.bool_]
    region: NDArray[np.int32]
    trail_m: NDArray[np.float64]
    """The latest positions, newest first."""
    efficiency: NDArray[np.float64]
    """Bits a second and hertz, from the RSU and from the base station."""

    def copy(self) -> "State":
        return State._make(array.copy() for array in self)


def empty_state(episodes: int, rsus: int, vehicles: int, files: int, recent_positions: int) -> State:
    """Return idle vehicles and empty caches."""
    each = (episodes, vehicles)
    return State(
        keys=np.zeros(episodes, np.uint64),
        totals=np.zeros((episodes, len(TOTALS))),
        rsu_held=np.zeros((episodes, rsus, files), np.uint8),
        held=np.zeros((*each, files), np.uint8),
        request=np.zeros(each, np.int32),
        remaining_mb=np.zeros(each),
        source=np.zeros(each, np.uint8),
        asked_rsu=np.zeros(each, bool),
        downloaded=np.zeros(each, bool),
        gave_up=np.zeros(each, bool),
        present=np.zeros(each, bool),
        handed_over=np.zeros(each, bool),
        region=np.zeros(each, np.int32),
        trail_m=np.zeros((*each, recent_positions, 2)),
        efficiency=np.zeros((*each, 2)),
    )


@lean_kernel
def copy_into(target: NDArray[Any], source: NDArray[Any]) -> None:
    """Write `source` to the start of `target`. Assigning a slice takes seconds to compile."""
    for index in range(len(source)):
        target[index] = source[index]


@lean_kernel
def region_of(world: World, x_m: float, y_m: float) -> int:
    """Return the region of a point on the map. Regions are numbered row by row, from the south-west."""
    column = min(int(x_m / world.width_m * world.across), world.across - 1)
    return min(int(y_m / world.height_m * world.up), world.up - 1) * world.across + column


@lean_kernel
def rsu_position(world: World, rsu: int) -> tuple[float, float]:
    """Return the centre of a region, in metres."""
    row, column = divmod(rsu, world.across)
    return (column + 0.5) * world.width_m / world.across, (row + 0.5) * world.height_m / world.up


@lean_kernel
def efficiency_at(snr_at_1m: float, loss_exponent: float, east_m: float, north_m: float) -> float:
    """Return Shannon's bits a second and hertz (Eq. 2) at an offset from a transmitter."""
    squared_m = max(east_m * east_m + north_m * north_m, NEAREST_M * NEAREST_M)
    return math.log2(1.0 + snr_at_1m * squared_m ** (-0.5 * loss_exponent))


@lean_kernel
def efficiencies(world: World, region: int, x_m: float, y_m: float) -> tuple[float, float]:
    """Return the bits a second and hertz at a point of `region`: from its RSU, and from the base station."""
    rsu_x, rsu_y = rsu_position(world, region)
    return (
        efficiency_at(world.rsu_snr_at_1m, world.loss_exponent, x_m - rsu_x, y_m - rsu_y),
        efficiency_at(world.base_snr_at_1m, world.loss_exponent, x_m - world.width_m / 2, y_m - world.height_m / 2),
    )


@lean_kernel
def slots_until_due(request_slots: int, slot: int, vehicle: int) -> int:
    """Return how many slots after `slot` a vehicle's chain steps next: 0 if it does in `slot` itself."""
    # This is `(vehicle - slot) % request_slots`, but a division without signs is much faster.
    return np.int64(np.uint64(vehicle + slot * (request_slots - 1)) % np.uint64(request_slots))  # type: ignore[return-value]
