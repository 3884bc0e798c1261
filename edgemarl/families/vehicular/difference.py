"""The difference reward of vehicular tasks.

A download lasts several slots, so a slot's own cost would favour sending nothing. Here a slot's cost also counts each
MB that is still to be downloaded, at the base station's price.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.extend import ByType
from edgemarl.families.vehicular.kernels import deliver, step_requests
from edgemarl.families.vehicular.world import COST, OWN_CACHE, RSU, State, World, copy_into


def differences(
    world: World, before: State, after: State, slot: int, vehicle_actions: NDArray[Any]
) -> tuple[ByType, ByType]:
    """Return, for each agent, what all would have paid in `slot` had its cache been empty, minus what they paid.

    Return the same for each file too, had the agent lacked only that file.
    """
    rsus, rsu_files, vehicle_files = _savings(world, before, after, after.copy(), slot, vehicle_actions)
    filled_mb = (after.rsu_held > before.rsu_held) * world.sizes_mb
    rewards = {"rsu": rsus - world.fill_price * filled_mb.sum(axis=2), "vehicle": vehicle_files.sum(axis=2)}
    return rewards, {"rsu": rsu_files - world.fill_price * filled_mb, "vehicle": vehicle_files}


@kernel
def _savings(
    world: World, before: State, after: State, trial: State, slot: int, actions: NDArray[Any]
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Run the slot again in `trial` without each cache, and each copy, that served somebody. Others saved nothing."""
    rsus, rsu_files = np.zeros(after.rsu_held.shape[:2]), np.zeros(after.rsu_held.shape)
    vehicle_files = np.zeros(after.held.shape)
    bills = np.zeros(after.rsu_held.shape), np.zeros(after.source.shape), np.zeros(after.rsu_held.shape[1] + 1)
    for episode in range(len(rsus)):
        paid, sources = _cost(world, before, trial, episode, slot, actions, bills), after.source[episode]
        for rsu in range(len(rsus[episode])):
            if np.any((sources == RSU) & (after.region[episode] == rsu)):
                trial.rsu_held[episode, rsu] = 0
                rsus[episode, rsu] = _cost(world, before, trial, episode, slot, actions, bills) - paid
                copy_into(trial.rsu_held[episode, rsu], after.rsu_held[episode, rsu])
        for vehicle in range(len(sources)):
            if sources[vehicle] in (RSU, OWN_CACHE):
                is_own, file = sources[vehicle] == OWN_CACHE, after.request[episode, vehicle] - 1
                held, saved = (trial.held, vehicle_files) if is_own else (trial.rsu_held, rsu_files)
                holder = vehicle if is_own else after.region[episode, vehicle]
                held[episode, holder, file] = 0
                saved[episode, holder, file] = _cost(world, before, trial, episode, slot, actions, bills) - paid
                held[episode, holder, file] = 1
    return rsus, rsu_files, vehicle_files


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
