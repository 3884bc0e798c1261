"""The difference reward of vehicular tasks.

A download lasts several slots, so a slot's own cost would favour sending nothing. Here a slot's cost also counts each
MB that is still to be downloaded, at the base station's price.
"""

import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.families.vehicular.kernels import deliver, step_requests
from edgemarl.families.vehicular.world import COST, OWN_CACHE, RSU, State, World


class Before(NamedTuple):
    """A copy of the arrays of a `State` that a slot both reads and changes."""

    rsu_held: NDArray[np.uint8]
    request: NDArray[np.int32]
    remaining_mb: NDArray[np.float64]
    source: NDArray[np.uint8]

    @classmethod
    def of(cls, state: State) -> "Before":
        """Return the copy, to be taken before a slot."""
        return cls(*(getattr(state, name).copy() for name in cls._fields))


def differences(
    world: World, before: Before, after: State, slot: int, vehicle_actions: NDArray[Any]
) -> dict[str, NDArray[np.float64]]:
    """Return, for each agent, what all would have paid in `slot` had its cache been empty, minus what they paid."""
    rsus, vehicles = _savings(world, before, after, copy.deepcopy(after), slot, vehicle_actions)
    filled_mb = ((after.rsu_held > before.rsu_held) * world.sizes_mb).sum(axis=2)
    return {"rsu": rsus - world.fill_price * filled_mb, "vehicle": vehicles}


@kernel
def _savings(
    world: World, before: Before, after: State, trial: State, slot: int, actions: NDArray[Any]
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
                _restore(trial.rsu_held[episode, rsu], after.rsu_held[episode, rsu])
        for vehicle in range(len(sources)):
            if sources[vehicle] == OWN_CACHE:
                trial.held[episode, vehicle] = 0
                vehicles[episode, vehicle] = _cost(world, before, trial, episode, slot, actions, bills) - paid
                _restore(trial.held[episode, vehicle], after.held[episode, vehicle])
    return rsus, vehicles


@kernel
def _cost(
    world: World,
    before: Before,
    trial: State,
    episode: int,
    slot: int,
    actions: NDArray[Any],
    bills: tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]],
) -> float:
    _restore(trial.request[episode], before.request[episode])
    _restore(trial.remaining_mb[episode], before.remaining_mb[episode])
    _restore(trial.source[episode], before.source[episode])
    trial.totals[episode, COST] = 0.0
    step_requests(world, trial, episode, slot)
    deliver(world, trial, episode, slot, actions, *bills)
    return trial.totals[episode, COST] + world.base_price * trial.remaining_mb[episode].sum()


@kernel
def _restore(target: NDArray[Any], source: NDArray[Any]) -> None:
    for index in range(len(source)):  # Assigning a slice takes seconds to compile.
        target[index] = source[index]
