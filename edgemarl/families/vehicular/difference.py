"""The difference reward of vehicular tasks.

A download lasts several slots, so a slot's own cost would favour sending nothing. Here a slot's cost also counts each
MB that is still to be downloaded, at the base station's price.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.families.vehicular.kernels import deliver, step_requests
from edgemarl.families.vehicular.world import COST, OWN_CACHE, RSU, State, World, copy_into


def differences(
    world: World, before: State, after: State, slot: int, vehicle_actions: NDArray[Any]
) -> dict[str, NDArray[np.float64]]:
    """Return, for each agent, what all would have paid in `slot` had its cache been empty, minus what they paid."""
    rsus, vehicles = _savings(world, before, after, after.copy(), slot, vehicle_actions)
    filled_mb = ((after.rsu_held > before.rsu_held) * world.sizes_mb).sum(axis=2)
    return {"rsu": rsus - world.fill_price * filled_mb, "vehicle": vehicles}


@kernel
def _savings(
    world: World, before: State, after: State, trial: State, slot: int, actions: NDArray[Any]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Run the slot again in `trial` without each cache that served somebody. The other caches saved nothing."""
    rsus, vehicles = np.zeros(after.rsu_held.shape[:2]), np.zeros(after.source.shape)
    bills = np.zeros(after.rsu_held.shape), np.zeros(after.source.shape), np.zeros(after.rsu_held.shape[1] + 1)
    for episode in range(len(rsus)):
        paid, sources = _cost(world, before, trial, episode, slot, actions, bills), after.source[episode]
        for rsu in range(len(rsus[episode])):
            if np.any((sources == RSU) & (after.region[episode] == rsu)):
                trial.rsu_held[episode, rsu] = 0
                rsus[episode, rsu] = _cost(world, before, trial, episode, slot, actions, bills) - paid
                copy_into(trial.rsu_held[episode, rsu], after.rsu_held[episode, rsu])
        for vehicle in range(len(sources)):
            if sources[vehicle] == OWN_CACHE:
                trial.held[episode, vehicle] = 0
                vehicles[episode, vehicle] = _cost(world, before, trial, episode, slot, actions, bills) - paid
                copy_into(trial.held[episode, vehicle], after.held[episode, vehicle])
    return rsus, vehicles


@kernel
def _cost(
    world: World,
    before: State,
    trial: State,
    episode: int,
    slot: int,
    actions: NDArray[Any],
    bills: tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]],
) -> float:
    copy_into(trial.request[episode], before.request[episode])
    copy_into(trial.remaining_mb[episode], before.remaining_mb[episode])
    copy_into(trial.source[episode], before.source[episode])
    trial.totals[episode, COST] = 0.0
    step_requests(world, trial, episode, slot)
    deliver(world, trial, episode, slot, actions, *bills)
    return trial.totals[episode, COST] + world.base_price * trial.remaining_mb[episode].sum()
