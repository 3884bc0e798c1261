"""Lists for each RSU the vehicles in and next to its region: those that can download soonest, then the nearest."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import inlined_kernel, lean_kernel
from edgemarl.families.vehicular.world import State, World, slots_until_due

_WAITING = np.dtype([("vehicle", np.int64), ("rank", np.int64), ("x_m", np.float64), ("y_m", np.float64)], align=True)
_LISTED = np.dtype([("vehicle", np.int64), ("rank", np.int64)], align=True)
_LAST_RANK = np.iinfo(np.int64).max


class Lists(NamedTuple):
    """The lists of one episode, and the scratch space that making them takes."""

    listed: NDArray[Any]
    """Each RSU's vehicles in order, with one more place for the vehicle that drops out."""
    counts: NDArray[np.int64]
    by_region: NDArray[Any]
    starts: NDArray[np.int64]
    """Where each region starts in `by_region`. The absent vehicles follow as one more."""


def new_lists(rsus: int, vehicles: int, room: int) -> Lists:
    """Return the arrays for lists of at most `room` vehicles."""
    counts, starts = np.empty(rsus, np.int64), np.empty(rsus + 1, np.int64)
    return Lists(np.empty((rsus, room + 1), _LISTED), counts, np.empty(vehicles, _WAITING), starts)


@lean_kernel
def list_vehicles(world: World, state: State, episode: int, slot: int, lists: Lists) -> None:
    """Write the lists before `slot`."""
    _sort_by_region(world, state, episode, slot, lists.by_region, lists.starts)
    region_width, region_height = world.width_m / world.across, world.height_m / world.up
    for rsu in range(len(lists.counts)):
        own_row, own_column = rsu // world.across, rsu % world.across
        x_m, y_m = (own_column + 0.5) * region_width, (own_row + 0.5) * region_height
        listed, count, worst = lists.listed[rsu], 0, _LAST_RANK
        # Its own region comes first, since few of the other vehicles can then displace one.
        for turn in range(4, 13):
            row, column = own_row + turn // 3 % 3 - 1, own_column + turn % 3 - 1
            if not (0 <= row < world.up and 0 <= column < world.across):
                continue
            region = row * world.across + column
            for index in range(lists.starts[region], lists.starts[region + 1]):
                waiting = lists.by_region[np.uint64(index)]
                east, north = waiting.x_m - x_m, waiting.y_m - y_m
                # Whole square metres, so that rounding cannot reorder two vehicles that are equally far.
                rank = waiting.rank + np.int64(east * east + north * north + 0.5)
                if rank <= worst:
                    _insert(listed, count, waiting.vehicle, rank)
                    count += count < world.listed_vehicles
                    worst = listed[count - 1].rank if count == world.listed_vehicles else worst
        lists.counts[rsu] = count


@lean_kernel
def _sort_by_region(
    world: World, state: State, episode: int, slot: int, by_region: NDArray[Any], starts: NDArray[np.int64]
) -> None:
    """Sort the vehicles by counting. Each gets the part of its rank that stands for its wait."""
    beyond_any, absent = np.int64(world.width_m**2 + world.height_m**2) + 2, len(starts) - 1
    regions, present = state.region[episode], state.present[episode]
    for region in range(len(starts)):
        starts[region] = 0
    for vehicle in range(len(by_region)):
        starts[regions[vehicle] if present[vehicle] else absent] += 1
    for region in range(absent):
        starts[region + 1] += starts[region]
    for vehicle in range(len(by_region)):
        region = regions[vehicle] if present[vehicle] else absent
        starts[region] -= 1
        waiting = by_region[starts[region]]
        wait = slots_until_due(world.request_slots, slot, vehicle) * (state.remaining_mb[episode, vehicle] <= 0)
        waiting.vehicle, waiting.rank = vehicle, wait * beyond_any
        waiting.x_m, waiting.y_m = state.trail_m[episode, vehicle, 0, 0], state.trail_m[episode, vehicle, 0, 1]


@inlined_kernel
def _insert(listed: NDArray[Any], count: int, vehicle: int, rank: int) -> None:
    """Put a vehicle in its place among the `count` listed. Ties go to the lower number."""
    place = count
    while place > 0:
        before = listed[place - 1]
        if before.rank < rank or (before.rank == rank and before.vehicle < vehicle):
            break
        listed[place].vehicle, listed[place].rank = before.vehicle, before.rank
        place -= 1
    listed[place].vehicle, listed[place].rank = vehicle, rank
