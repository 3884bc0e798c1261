"""Writes what RSUs and vehicles see, in the order of the parts in `VehicularScenario.agent_types`."""

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import lean_kernel
from edgemarl.demand.popularity import IDLE
from edgemarl.families.vehicular.listing import Lists, list_vehicles, new_lists
from edgemarl.families.vehicular.world import (
    BASE,
    State,
    World,
    copy_into,
    efficiency_at,
    rsu_position,
    slots_until_due,
)

_Seen = NDArray[np.float32]
# A vehicle's parts after the three that have a value for each file.
_REMAINING, _ON_BASE, _DOWNLOADED, _DUE_IN, _PRESENT, _RSU_RATE, _BASE_RATE, _POSITIONS = range(8)


def observe(world: World, state: State, slot: int, rsus: _Seen, vehicles: _Seen, first: int, stop: int) -> None:
    """Write the observations before `slot` in episodes `first` to `stop`."""
    lists = new_lists(rsus.shape[1], vehicles.shape[1], world.listed_vehicles)
    _observe(world, state, slot, rsus, vehicles, lists, first, stop)


@lean_kernel
def _observe(
    world: World, state: State, slot: int, rsus: _Seen, vehicles: _Seen, lists: Lists, first: int, stop: int
) -> None:
    for episode in range(first, stop):
        _observe_vehicles(world, state, episode, slot, vehicles[episode])
        list_vehicles(world, state, episode, slot, lists)
        _observe_rsus(world, state, episode, lists, vehicles[episode], rsus[episode])


@lean_kernel
def _observe_vehicles(world: World, state: State, episode: int, slot: int, seen: _Seen) -> None:
    files, trail, held, rsu_held = len(world.sizes_mb), state.trail_m, state.held, state.rsu_held
    # Never 0, so that a link too weak to carry anything is seen as 0.
    best_rsu = max(efficiency_at(world.rsu_snr_at_1m, world.loss_exponent, 0.0, 0.0), 1e-300)
    best_base = max(efficiency_at(world.base_snr_at_1m, world.loss_exponent, 0.0, 0.0), 1e-300)
    at = 3 * files
    for vehicle in range(len(seen)):
        request, region = state.request[episode, vehicle], state.region[episode, vehicle]
        # Unsigned indices spare the check for negative ones, which would keep these loops from being vectorised.
        for file in range(files):
            seen[vehicle, file] = 0
        for file in range(files):
            seen[vehicle, np.uint64(files + file)] = held[episode, vehicle, file]
        present = np.uint8(state.present[episode, vehicle])
        for file in range(files):
            seen[vehicle, np.uint64(2 * files + file)] = rsu_held[episode, np.uint64(region), file] & present
        seen[vehicle, at + _REMAINING] = 0
        if request != IDLE:
            seen[vehicle, request - 1] = 1
            seen[vehicle, at + _REMAINING] = state.remaining_mb[episode, vehicle] / world.sizes_mb[request - 1]
        seen[vehicle, at + _ON_BASE] = (
            state.remaining_mb[episode, vehicle] > 0 and state.source[episode, vehicle] == BASE
        )
        seen[vehicle, at + _DOWNLOADED] = state.downloaded[episode, vehicle]
        seen[vehicle, at + _DUE_IN] = slots_until_due(world.request_slots, slot, vehicle)
        seen[vehicle, at + _PRESENT] = state.present[episode, vehicle]
        seen[vehicle, at + _RSU_RATE] = state.efficiency[episode, vehicle, 0] / best_rsu
        seen[vehicle, at + _BASE_RATE] = state.efficiency[episode, vehicle, 1] / best_base
        for age in range(trail.shape[2]):
            seen[vehicle, at + _POSITIONS + 2 * age] = trail[episode, vehicle, age, 0] / world.width_m
            seen[vehicle, at + _POSITIONS + 2 * age + 1] = trail[episode, vehicle, age, 1] / world.height_m


@lean_kernel
def _observe_rsus(world: World, state: State, episode: int, lists: Lists, vehicles: _Seen, seen: _Seen) -> None:
    files, room, trail = len(world.sizes_mb), world.listed_vehicles, 2 * state.trail_m.shape[2]
    flags = 2 * files + 2
    requests = flags + 4 * room
    caches, offsets = requests + room * files, requests + 2 * room * files
    for rsu in range(len(seen)):
        row = seen[rsu]
        row[:] = 0
        copy_into(row, state.rsu_held[episode, rsu])
        x_m, y_m = rsu_position(world, rsu)
        row[flags - 2], row[flags - 1] = x_m / world.width_m, y_m / world.height_m
        for place in range(lists.counts[rsu]):
            vehicle = lists.listed[rsu, place].vehicle
            row[flags + place] = 1
            row[flags + room + place] = vehicles[vehicle, 3 * files + _REMAINING]
            row[flags + 2 * room + place] = vehicles[vehicle, 3 * files + _ON_BASE]
            row[flags + 3 * room + place] = vehicles[vehicle, 3 * files + _DUE_IN] == 0
            if state.request[episode, vehicle] != IDLE:
                row[requests + place * files + state.request[episode, vehicle] - 1] = 1
            copy_into(row[caches + place * files :], state.held[episode, vehicle])
            for index in range(trail):
                position = vehicles[vehicle, 3 * files + _POSITIONS + index]
                row[offsets + place * trail + index] = position - row[flags - 2 + (index & 1)]
    for vehicle in range(len(vehicles)):
        if state.asked_rsu[episode, vehicle]:
            seen[state.region[episode, vehicle], files + state.request[episode, vehicle] - 1] += 1
