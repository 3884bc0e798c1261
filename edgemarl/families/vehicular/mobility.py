"""Where the vehicles drive: trips on a street grid, or recorded tracks. Neither depends on the agents' actions."""

from abc import ABC, abstractmethod
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel, lean_kernel
from edgemarl.core.streams import below, derive, uniform
from edgemarl.demand.popularity import pick
from edgemarl.families.vehicular.scenario import VehicularScenario


class Mobility(ABC):
    """Runs one slot ahead of the simulator, which is how the oracle knows the next positions.

    Attributes:
        positions_m: For each episode and vehicle, the point of the map nearest to it.
        present: Whether it is on the map.

    """

    def __init__(self, scenario: VehicularScenario, n_envs: int) -> None:
        self.positions_m = np.zeros((n_envs, scenario.vehicles, 2))
        self.present = np.ones((n_envs, scenario.vehicles), bool)

    @abstractmethod
    def reset(self, keys: NDArray[np.uint64]) -> None:
        """Start new episodes from these streams."""

    @abstractmethod
    def advance(self, slot: int, first: int, stop: int) -> None:
        """Move on to `slot` in episodes `first` to `stop`. The slots before 0 give the first recent positions."""


class _Streets(NamedTuple):
    cdf: NDArray[np.float64]
    """Of the street that a trip ends on, in either direction."""
    block_m: tuple[float, float]
    reach_m: tuple[float, float]
    """How far the slowest and the fastest trip get in a slot."""


class _Trips(NamedTuple):
    keys: NDArray[np.uint64]
    """Of each vehicle's current trip."""
    goals_m: NDArray[np.float64]


class StreetMobility(Mobility):
    """Each trip leads to a drawn junction at a drawn speed, with one turn. On arrival it waits out the slot."""

    def __init__(self, scenario: VehicularScenario, n_envs: int) -> None:
        super().__init__(scenario, n_envs)
        streets, normal = scenario.streets, NormalDist(0.5, scenario.spread)
        (width, height), (slowest, fastest) = scenario.map_m, scenario.speed_kmh
        self._streets = _Streets(
            cdf=np.array([*(normal.cdf(edge / streets) for edge in range(1, streets)), 1.0]),
            block_m=(width / streets, height / streets),
            reach_m=(slowest / 3.6 * scenario.slot_s, fastest / 3.6 * scenario.slot_s),
        )
        self._trips = _Trips(np.zeros(self.present.shape, np.uint64), np.zeros_like(self.positions_m))

    def reset(self, keys: NDArray[np.uint64]) -> None:
        _park(self._streets, self._trips, keys)
        self.positions_m[:] = self._trips.goals_m

    def advance(self, slot: int, first: int, stop: int) -> None:
        _drive(self._streets, self._trips, self.positions_m, first, stop)


# The draws under a trip's key. The first two choose the goal.
SPEED, FIRST_AXIS, NEXT_TRIP = range(2, 5)


@lean_kernel
def _plan(streets: _Streets, trips: _Trips, episode: int, vehicle: int, key: np.uint64) -> None:
    trips.keys[episode, vehicle] = key
    for axis in range(2):
        trips.goals_m[episode, vehicle, axis] = (pick(streets.cdf, uniform(key, axis)) + 0.5) * streets.block_m[axis]


@lean_kernel
def _park(streets: _Streets, trips: _Trips, keys: NDArray[np.uint64]) -> None:
    for episode in range(len(keys)):
        for vehicle in range(trips.keys.shape[1]):
            _plan(streets, trips, episode, vehicle, derive(keys[episode], vehicle))


@lean_kernel
def _drive(streets: _Streets, trips: _Trips, at: NDArray[np.float64], first: int, stop: int) -> None:
    goals, (slowest, fastest) = trips.goals_m, streets.reach_m
    for episode in range(first, stop):
        for vehicle in range(at.shape[1]):
            arrived = at[episode, vehicle, 0] == goals[episode, vehicle, 0]
            if arrived and at[episode, vehicle, 1] == goals[episode, vehicle, 1]:
                _plan(streets, trips, episode, vehicle, derive(trips.keys[episode, vehicle], NEXT_TRIP))
            key = trips.keys[episode, vehicle]
            reach, first_axis = slowest + (fastest - slowest) * uniform(key, SPEED), below(key, FIRST_AXIS, 2)
            for axis in (first_axis, 1 - first_axis):
                ahead = goals[episode, vehicle, axis] - at[episode, vehicle, axis]
                if abs(ahead) > reach:
                    at[episode, vehicle, axis] += reach if ahead > 0 else -reach
                    break
                at[episode, vehicle, axis] = goals[episode, vehicle, axis]
                reach -= abs(ahead)


class RecordedMobility(Mobility):
    """Each vehicle follows a seeded stretch of one of the split's tracks, and is absent once that track ends."""

    def __init__(self, scenario: VehicularScenario, n_envs: int, split: str) -> None:
        super().__init__(scenario, n_envs)
        self._tracks, self._slots = scenario.tracks, scenario.slots
        self._spans = self._tracks.spans_of(split)
        lengths = np.cumsum(self._spans[:, 1] - self._spans[:, 0])
        self._cdf = lengths / lengths[-1]
        self._stretches = np.zeros((*self.present.shape, 3), np.int64)

    def reset(self, keys: NDArray[np.uint64]) -> None:
        _choose_stretches(self._spans, self._cdf, self._slots, keys, self._stretches)

    def advance(self, slot: int, first: int, stop: int) -> None:
        track_first, start, track_stop = np.moveaxis(self._stretches[first:stop], 2, 0)
        rows = np.minimum(np.maximum(start + slot, track_first), track_stop - 1)
        self.positions_m[first:stop] = self._tracks.positions_m.take(rows, axis=0)
        self.present[first:stop] = self._tracks.on_map[rows] & (start + slot < track_stop)


@kernel
def _choose_stretches(
    spans: NDArray[np.int64], cdf: NDArray[np.float64], slots: int, keys: NDArray[np.uint64], out: NDArray[np.int64]
) -> None:
    """Draw a track by its length, and a start from which the track lasts the episode, if it is long enough."""
    for episode in range(len(keys)):
        for vehicle in range(out.shape[1]):
            key = derive(keys[episode], vehicle)
            first, stop = spans[pick(cdf, uniform(key, 0))]
            start = first + below(key, 1, max(stop - first - slots, 0) + 1)
            out[episode, vehicle, 0], out[episode, vehicle, 1], out[episode, vehicle, 2] = first, start, stop
