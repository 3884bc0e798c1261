"""The vehicular oracle."""

import functools

import numpy as np
from numpy.typing import NDArray

from edgemarl.sim.compiled import kernel
from edgemarl.sim.popularity import IDLE, expected_requests, zipf_shares
from edgemarl.sim.simulator import ByType
from edgemarl.sim.vehicular.simulator import VehicularSimulator
from edgemarl.sim.vehicular.world import BASE, State, World, region_of, slots_until_due

# What a file's long-run share of the requests adds to an RSU's score.
_POPULARITY_WEIGHT = 0.3
# A vehicle looks this many requests ahead, and each counts this much of the one before.
_HORIZON, _DISCOUNT = 20, 0.8
_SETTLING_STEPS = 200


class VehicularOracle:
    """Knows the request chain and where each vehicle will be in the next slot, but not the draws. Its bids are equal.

    An RSU scores a file by what holding it saves per MB in that slot, less the price of fetching it, plus a little for
    its long-run popularity. A vehicle keeps the files that its chain is likeliest to return to soon.
    """

    def __init__(self, simulator: VehicularSimulator) -> None:
        self._simulator = simulator
        self._shares = zipf_shares(simulator.scenario.files, simulator.scenario.zipf)
        self._popularity = self._visits(IDLE, np.full(_SETTLING_STEPS, 1 / _SETTLING_STEPS))
        self._returns = functools.cache(lambda request: self._visits(request, _DISCOUNT ** np.arange(_HORIZON)))

    def next_positions(self) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return where each vehicle will be in the next slot, and whether it will be present."""
        return self._simulator.mobility.positions_m, self._simulator.mobility.present

    def act(self) -> ByType:
        world, state, slot = self._simulator.world, self._simulator.state, self._simulator.steps_done
        downloads = _expected_downloads(world, state, slot, self._shares, *self.next_positions())
        saved = (world.base_price - world.rsu_price) * downloads - world.fill_price * (state.rsu_held == 0)
        requests, rows = np.unique(state.request, return_inverse=True)
        # The last column is the bid.
        by_request = np.pad([self._returns(request) for request in requests.tolist()], ((0, 0), (0, 1)))
        return {
            "rsu": saved + _POPULARITY_WEIGHT * self._popularity,
            "vehicle": by_request[rows.reshape(state.request.shape)],
        }

    def _visits(self, request: int, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the chances that a chain asks for each file 1, 2, ... steps after `request`, summed with `weights`."""
        world = self._simulator.world
        chances = np.zeros(len(self._shares) + 1)
        chances[request] = 1
        visits = np.zeros_like(chances)
        for weight in weights:
            idle, chances[IDLE] = chances[IDLE], 0
            chances = sum(np.roll(chances, ahead + 1) for ahead in range(world.successors)) / np.float64(
                world.successors
            )
            chances[1:] += idle * self._shares
            chances *= 1 - world.p_idle
            chances[IDLE] += world.p_idle
            visits += weight * chances
        return visits[1:]


@kernel
def _expected_downloads(
    world: World,
    state: State,
    slot: int,
    shares: NDArray[np.float64],
    positions_m: NDArray[np.float64],
    present: NDArray[np.bool_],
) -> NDArray[np.float64]:
    """Return how many copies of each file each RSU could expect to send in `slot`."""
    downloads = np.zeros(state.rsu_held.shape)
    for episode, vehicle in np.ndindex(present.shape):
        if not present[episode, vehicle]:
            continue
        region = region_of(world, positions_m[episode, vehicle, 0], positions_m[episode, vehicle, 1])
        wanted, request = downloads[episode, region], state.request[episode, vehicle : vehicle + 1]
        stays_on_base = state.source[episode, vehicle] == BASE and region == state.region[episode, vehicle]
        if state.remaining_mb[episode, vehicle] > 0 and not stays_on_base:
            wanted[request[0] - 1] += state.remaining_mb[episode, vehicle] / world.sizes_mb[request[0] - 1]
        elif slots_until_due(world.request_slots, slot, vehicle) == 0:
            chances = expected_requests(request, world.p_idle, shares, world.successors)
            for file in range(len(wanted)):
                wanted[file] += 0.0 if state.held[episode, vehicle, file] else chances[file]
    return downloads
