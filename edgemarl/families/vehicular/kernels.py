"""One slot: the vehicles move, the caches change, the vehicles ask, and the transmitters send."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel, lean_kernel
from edgemarl.core.streams import derive, uniform
from edgemarl.demand.popularity import IDLE, next_request
from edgemarl.families.vehicular.world import (
    BASE,
    BASE_MB,
    BITS_PER_BYTE,
    COST,
    FILLED_MB,
    NOTHING,
    OWN_CACHE,
    OWN_HITS,
    REQUESTS,
    RSU,
    RSU_HITS,
    RSU_MB,
    UNDELIVERED_MB,
    State,
    World,
    efficiencies,
    region_of,
    slots_until_due,
)

_Floats = NDArray[np.float64]


@lean_kernel
def step_slot(
    world: World,
    state: State,
    slot: int,
    rsu_actions: NDArray[Any],
    vehicle_actions: NDArray[Any],
    file_costs: _Floats,
    vehicle_costs: _Floats,
    candidates: NDArray[np.int64],
    scratch: _Floats,
    first: int,
    stop: int,
) -> None:
    """Simulate `slot` in episodes `first` to `stop`, after `move`. Write the RSUs' costs by file, and the vehicles'.

    `candidates` and `scratch` are scratch space, with a place for each file and for each transmitter.
    """
    for episode in range(first, stop):
        _fill_rsus(world, state, episode, rsu_actions, file_costs, candidates, scratch)
        _fill_vehicles(world, state, episode, vehicle_actions, candidates, scratch)
        step_requests(world, state, episode, slot)
        deliver(world, state, episode, slot, vehicle_actions, file_costs, vehicle_costs, scratch)


@lean_kernel
def pack(candidates: NDArray[np.int64], scores: _Floats, count: int, sizes_mb: _Floats, room_mb: float) -> int:
    """Take the first `count` candidates by falling score, skipping what does not fit. Return how many were taken.

    The files taken end up at the front of `candidates`. A cache holds few files, so a pass for each beats sorting.
    """
    taken = 0
    while True:
        best, best_score, fitting = -1, 0.0, taken
        for place in range(taken, count):
            file = candidates[place]
            candidates[fitting] = file
            if sizes_mb[file] <= room_mb:
                # Candidates stay in order, so ties go to the lower index.
                if scores[file] > best_score:
                    best, best_score = fitting, scores[file]
                fitting += 1
        if best < 0:
            return taken
        file, count = candidates[best], fitting
        for place in range(best, taken, -1):
            candidates[place] = candidates[place - 1]
        candidates[taken] = file
        taken += 1
        room_mb -= sizes_mb[file]


@lean_kernel
def _fill_rsus(
    world: World,
    state: State,
    episode: int,
    actions: NDArray[Any],
    file_costs: _Floats,
    candidates: NDArray[np.int64],
    scores: _Floats,
) -> None:
    held, sizes_mb = state.rsu_held, world.sizes_mb
    for rsu in range(held.shape[1]):
        count = 0
        for file in range(len(sizes_mb)):
            file_costs[episode, rsu, file] = 0.0
            scores[file] = actions[episode, rsu, file]
            candidates[count] = file
            count += scores[file] > 0
        taken = pack(candidates, scores, count, sizes_mb, world.rsu_capacity)
        for place in range(taken):
            file = candidates[place]
            if not held[episode, rsu, file]:
                file_costs[episode, rsu, file] = world.fill_price * sizes_mb[file]
                state.totals[episode, COST] += world.fill_price * sizes_mb[file]
                state.totals[episode, FILLED_MB] += sizes_mb[file]
        for file in range(len(sizes_mb)):
            held[episode, rsu, file] = 0
        for place in range(taken):
            held[episode, rsu, candidates[place]] = 1


@lean_kernel
def _fill_vehicles(
    world: World, state: State, episode: int, actions: NDArray[Any], candidates: NDArray[np.int64], scores: _Floats
) -> None:
    held, sizes_mb = state.held, world.sizes_mb
    for vehicle in range(held.shape[1]):
        if state.downloaded[episode, vehicle]:
            held[episode, vehicle, state.request[episode, vehicle] - 1] = 1
        count = 0
        for file in range(len(sizes_mb)):
            if held[episode, vehicle, file]:
                held[episode, vehicle, file] = 0
                candidates[count], scores[file] = file, actions[episode, vehicle, file]
                count += 1
        for place in range(pack(candidates, scores, count, sizes_mb, world.vehicle_capacity)):
            held[episode, vehicle, candidates[place]] = 1


@lean_kernel
def move(world: World, state: State, positions_m: _Floats, present: NDArray[np.bool_], first: int, stop: int) -> None:
    """Put the vehicles at their next positions, and find their regions and links."""
    trail, efficiency = state.trail_m, state.efficiency
    for episode in range(first, stop):
        for vehicle in range(trail.shape[1]):
            for age in range(trail.shape[2] - 1, 0, -1):
                for axis in range(2):
                    trail[episode, vehicle, age, axis] = trail[episode, vehicle, age - 1, axis]
            x, y = positions_m[episode, vehicle, 0], positions_m[episode, vehicle, 1]
            trail[episode, vehicle, 0, 0], trail[episode, vehicle, 0, 1] = x, y
            region = region_of(world, x, y)
            state.handed_over[episode, vehicle] = region != state.region[episode, vehicle]
            state.region[episode, vehicle] = region
            state.present[episode, vehicle] = here = present[episode, vehicle]
            from_rsu, from_base = efficiencies(world, region, x, y)
            efficiency[episode, vehicle, 0], efficiency[episode, vehicle, 1] = here * from_rsu, here * from_base


@lean_kernel
def step_requests(world: World, state: State, episode: int, slot: int) -> None:
    """Step the chains that are due (Eq. 3), and choose every download's source."""
    key, cdf, totals = derive(state.keys[episode], slot), world.cdf, state.totals
    for vehicle in range(state.request.shape[1]):
        request, present = state.request[episode, vehicle], state.present[episode, vehicle]
        due = slots_until_due(world.request_slots, slot, vehicle) == 0
        if due:
            request = next_request(request, world.p_idle, cdf, world.successors, uniform(key, vehicle)) * present
            state.request[episode, vehicle] = request
        source = NOTHING
        if due and request != IDLE:
            totals[episode, REQUESTS] += 1
            if state.held[episode, vehicle, request - 1]:
                totals[episode, OWN_HITS] += 1
                source = OWN_CACHE
            else:
                state.remaining_mb[episode, vehicle] = world.sizes_mb[request - 1]
        if present and state.remaining_mb[episode, vehicle] > 0:
            # Only a handover takes a download away from the base station.
            stays = state.source[episode, vehicle] == BASE and not due and not state.handed_over[episode, vehicle]
            source = RSU if state.rsu_held[episode, state.region[episode, vehicle], request - 1] and not stays else BASE
        totals[episode, RSU_HITS] += due and source == RSU
        state.asked_rsu[episode, vehicle] = due and source in (RSU, BASE)
        state.source[episode, vehicle] = source


@lean_kernel
def deliver(
    world: World,
    state: State,
    episode: int,
    slot: int,
    actions: NDArray[Any],
    file_costs: _Floats,
    vehicle_costs: _Floats,
    claimed: _Floats,
) -> None:
    """Divide each transmitter's spectrum by the bids, send (Eq. 2), and bill (Eq. 6). `claimed` is scratch space."""
    rsus, vehicles, totals = state.rsu_held.shape[1], state.request.shape[1], state.totals
    claims = vehicle_costs[episode]  # Each claim is used before the cost takes its place.
    for transmitter in range(rsus + 1):  # The base station comes after the RSUs.
        claimed[transmitter] = 0.0
    for vehicle in range(vehicles):
        source = state.source[episode, vehicle]
        if source in (RSU, BASE):
            claims[vehicle] = world.bid_base ** min(max(np.float64(actions[episode, vehicle, -1]), -1.0), 1.0)
            claimed[state.region[episode, vehicle] if source == RSU else rsus] += claims[vehicle]
    for vehicle in range(vehicles):
        source, region = state.source[episode, vehicle], state.region[episode, vehicle]
        remaining, sent, cost = state.remaining_mb[episode, vehicle], 0.0, 0.0
        if source in (RSU, BASE):
            near = source == RSU
            mhz = claims[vehicle] * (world.rsu_mhz / claimed[region] if near else world.base_mhz / claimed[rsus])
            megabits = mhz * state.efficiency[episode, vehicle, 0 if near else 1] * world.slot_s
            sent = min(remaining, megabits / BITS_PER_BYTE)
            remaining -= sent
            cost = sent * (world.rsu_price if near else world.base_price)
            totals[episode, RSU_MB if near else BASE_MB] += sent
        state.downloaded[episode, vehicle] = sent > 0 and remaining == 0
        # The episode's end is a deadline too, or stalling in its last slots would be free.
        deadline = slot + 1 == world.slots or slots_until_due(world.request_slots, slot + 1, vehicle) == 0
        state.gave_up[episode, vehicle] = deadline and remaining > 0
        if deadline:
            cost += remaining * world.undelivered_price
            totals[episode, UNDELIVERED_MB] += remaining
            remaining = 0.0
        state.remaining_mb[episode, vehicle] = remaining
        vehicle_costs[episode, vehicle] = cost / 2
        if cost > 0:
            file_costs[episode, region, state.request[episode, vehicle] - 1] += cost / 2
            totals[episode, COST] += cost


@kernel
def costs_by_file(vehicle_costs: _Floats, requests: NDArray[Any], files: int) -> NDArray[np.float32]:
    """Return each vehicle's cost at the file that it requested."""
    costs = np.zeros((*requests.shape, files), np.float32)
    for episode in range(len(costs)):
        for vehicle in range(costs.shape[1]):
            costs[episode, vehicle, requests[episode, vehicle] - 1] = vehicle_costs[episode, vehicle]  # 0 if idle.
    return costs
