"""The vehicular oracle."""

import functools
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.demand.popularity import IDLE, expected_requests, zipf_shares
from edgemarl.extend import ByType
from edgemarl.families.vehicular.kernels import pack
from edgemarl.families.vehicular.simulator import VehicularSimulator
from edgemarl.families.vehicular.world import (
    BASE,
    BASE_MB,
    BITS_PER_BYTE,
    UNDELIVERED_MB,
    State,
    World,
    efficiencies,
    region_of,
    slots_until_due,
)

_Floats = NDArray[np.float64]

# These were tuned on validation seeds, where the cost is flat around them.
# A vehicle looks this many requests ahead, and each counts this much of the one before.
_HORIZON, _DISCOUNT = 40, 0.9
# A file is worth keeping by its downloads in the slots after the next, each slot counting this much of the one before.
_KEEPING_WEIGHT, _SLOT_DISCOUNT, _SLOTS_AHEAD = 2.0, 0.7, 2
# The chance that a download held back at the base station passes to an RSU, if a handover is in sight and if none is.
_RESCUE_IN_SIGHT, _RESCUE_OTHERWISE = 0.8, 0.1
# Downloads are held back only while what misses its deadline is below this share of what the base station sends.
_MOST_UNDELIVERED = 0.05
# Above that, this share of each further MB at the base station is taken to miss its deadline.
_RISK_IF_CONGESTED = 0.3
_SETTLING_STEPS = 200
# To a myopic RSU, later slots only decide between files that are equally good now.
_TIE_BREAK = 1e-6


class VehicularOracle:
    """Knows the request chain and where each vehicle will be in the next slot, but not the draws.

    An RSU scores a file by what holding it saves per MB in that slot, less the price of fetching it, plus what it may
    save in the slots after and its long-run popularity. A vehicle keeps the files that its chain is likeliest to return
    to soon. The bids hold the base station's downloads back until their last slot, because after a handover the new
    RSU can fetch the file, which is then known, and send the rest for less.

    A `myopic` oracle looks only at the next slot and at a vehicle's next request. With `alone`, an RSU counts only its
    own half of what it saves, and a vehicle bids without regard to the others.
    """

    def __init__(self, simulator: VehicularSimulator, myopic: bool = False, alone: bool = False) -> None:
        self._simulator, self._myopic, self._alone = simulator, myopic, alone
        discounts = _DISCOUNT ** np.arange(1 if myopic else _HORIZON)
        self._shares = zipf_shares(simulator.scenario.files, simulator.scenario.zipf)
        self._popularity = self._visits(IDLE, np.full(_SETTLING_STEPS, 1 / _SETTLING_STEPS))
        self._returns = functools.cache(lambda request: self._visits(request, discounts))

    def next_positions(self) -> tuple[_Floats, NDArray[np.bool_]]:
        """Return where each vehicle will be in the next slot, and whether it will be present."""
        return self._simulator.mobility.positions_m, self._simulator.mobility.present

    def act(self) -> ByType:
        world, state, slot = self._simulator.world, self._simulator.state, self._simulator.steps_done
        saved, later = _prospects(world, state, slot, self._shares, *self.next_positions())
        share, foresight = 0.5 if self._alone else 1.0, _TIE_BREAK if self._myopic else 1.0
        kept = np.minimum(foresight * share * _KEEPING_WEIGHT * later, world.fill_price)
        scores = share * saved + kept - world.fill_price * (state.rsu_held == 0) + foresight * self._popularity
        requests, rows = np.unique(state.request, return_inverse=True)
        returns = np.array([self._returns(request) for request in requests.tolist()])[rows.reshape(state.request.shape)]
        bids = _bids(world, state, slot, scores, *self.next_positions())
        if self._alone:  # A download that should finish takes all that it can get.
            bids = np.where(bids > -1, 1.0, -1.0)
        return {"rsu": scores, "vehicle": np.concatenate([returns, bids[..., None]], axis=2)}

    def _visits(self, request: int, weights: Iterable[float]) -> _Floats:
        """Return the chances that a chain asks for each file 1, 2, ... steps after `request`, summed with `weights`."""
        world = self._simulator.world
        chances = np.zeros(len(self._shares) + 1)
        chances[request] = 1
        visits = np.zeros_like(chances)
        for weight in weights:
            idle, chances[IDLE] = chances[IDLE], 0
            chances[:] = sum(np.roll(chances, ahead + 1) for ahead in range(world.successors)) / world.successors
            chances[1:] += idle * self._shares
            chances *= 1 - world.p_idle
            chances[IDLE] += world.p_idle
            visits += weight * chances
        return visits[1:]


@kernel
def _prospects(
    world: World, state: State, slot: int, shares: _Floats, positions_m: _Floats, present: NDArray[np.bool_]
) -> tuple[_Floats, _Floats]:
    """Return for each RSU and file what holding it saves per MB in `slot`, and its discounted downloads after that."""
    saved, later = np.zeros(state.rsu_held.shape), np.zeros(state.rsu_held.shape)
    saving = world.base_price - world.rsu_price
    for episode, vehicle in np.ndindex(present.shape):
        if not present[episode, vehicle]:
            continue
        here, before = positions_m[episode, vehicle], state.trail_m[episode, vehicle, 0]
        region, request = region_of(world, here[0], here[1]), state.request[episode, vehicle : vehicle + 1]
        remaining_mb = state.remaining_mb[episode, vehicle]
        if remaining_mb > 0 and not _stays_on_base(state, episode, vehicle, region):
            saved[episode, region, request[0] - 1] += saving * remaining_mb / world.sizes_mb[request[0] - 1]
        wait = slots_until_due(world.request_slots, slot, vehicle)
        if wait == 0:
            slots_left = min(world.request_slots, world.slots - slot) - 1
            in_sight = _region_ahead(world, before, here, slots_left) != region
            rescue = (slots_left > 0) * (_RESCUE_IN_SIGHT if in_sight else _RESCUE_OTHERWISE)
            row, weight = saved[episode, region], saving - rescue * max(saving - world.fill_price, 0.0)
            if _congested(state, episode):
                weight += _RISK_IF_CONGESTED * (world.undelivered_price - world.base_price)
        elif wait <= _SLOTS_AHEAD:
            row, weight = later[episode, _region_ahead(world, before, here, wait)], _SLOT_DISCOUNT ** (wait - 1)
        else:
            continue
        chances = expected_requests(request, world.p_idle, shares, world.successors)
        for file in range(len(row)):
            row[file] += 0.0 if state.held[episode, vehicle, file] else weight * chances[file]
    return saved, later


@kernel
def _region_ahead(world: World, before: _Floats, here: _Floats, slots: int) -> int:
    """Return the region that a vehicle reaches in `slots` if it keeps its velocity."""
    x, y = here[0] + slots * (here[0] - before[0]), here[1] + slots * (here[1] - before[1])
    return region_of(world, max(x, 0.0), max(y, 0.0))


@kernel
def _stays_on_base(state: State, episode: int, vehicle: int, region: int) -> bool:
    return state.source[episode, vehicle] == BASE and region == state.region[episode, vehicle]


@kernel
def _congested(state: State, episode: int) -> bool:
    """Tell whether the base station has no spectrum to waste, going by the deadlines missed so far."""
    return state.totals[episode, UNDELIVERED_MB] > _MOST_UNDELIVERED * state.totals[episode, BASE_MB]


@kernel
def _bids(
    world: World, state: State, slot: int, scores: _Floats, positions_m: _Floats, present: NDArray[np.bool_]
) -> _Floats:
    """Let the downloads that should finish now bid by their need, and all others bid the least."""
    (episodes, rsus, files), vehicles, least = scores.shape, present.shape[1], 1 / world.bid_base
    bids, candidates = np.full(present.shape, -1.0), np.empty(files, np.int64)
    for episode in range(episodes if world.bid_base > 1 else 0):
        held = np.zeros((rsus, files), np.bool_)
        for rsu in range(rsus):
            for file in range(files):
                candidates[file] = file
            for place in range(pack(candidates, scores[episode, rsu], files, world.sizes_mb, world.rsu_capacity)):
                held[rsu, candidates[place]] = True
        # The base station comes after the RSUs.
        senders, need_mhz = np.full(vehicles, rsus), np.zeros(vehicles)
        rivals, spare_mhz = np.zeros(rsus + 1), np.append(np.full(rsus, world.rsu_mhz), world.base_mhz)
        for vehicle in range(vehicles):
            if not present[episode, vehicle]:
                continue
            x, y = positions_m[episode, vehicle, 0], positions_m[episode, vehicle, 1]
            region, remaining_mb = region_of(world, x, y), state.remaining_mb[episode, vehicle]
            if remaining_mb > 0:
                near = held[region, state.request[episode, vehicle] - 1]
                near &= not _stays_on_base(state, episode, vehicle, region)
                sender = senders[vehicle] = region if near else rsus
                rivals[sender] += 1
                if near or slot + 1 == world.slots or slots_until_due(world.request_slots, slot + 1, vehicle) == 0:
                    efficiency = max(efficiencies(world, region, x, y)[0 if near else 1], 1e-9)
                    need_mhz[vehicle] = BITS_PER_BYTE * remaining_mb / (efficiency * world.slot_s)
                    spare_mhz[sender] -= need_mhz[vehicle]
            elif slots_until_due(world.request_slots, slot, vehicle) == 0:
                rivals[region] += 1
                rivals[rsus] += 1
        # Claims are just enough to finish against rivals who bid the least, unless they are to crowd those out.
        claim_per_mhz = least * rivals / np.maximum(spare_mhz, 1e-9)
        most_mhz = (need_mhz * (senders == rsus)).max()
        if most_mhz > 0 and not _congested(state, episode):
            claim_per_mhz[rsus] = world.bid_base / most_mhz
        for vehicle in range(vehicles):
            claim = max(need_mhz[vehicle] * claim_per_mhz[senders[vehicle]], least)
            bids[episode, vehicle] = min(math.log(claim) / math.log(world.bid_base), 1.0)
    return bids
