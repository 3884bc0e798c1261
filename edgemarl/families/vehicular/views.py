"""The compact view of vehicular tasks: weights over each file's signals, as in placement, and a vehicle's bid."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.core.views.base import HIGHEST, Floats, Masks
from edgemarl.extend import Part, TaskInfo, View

RSU_SIGNALS = ("demand", "cached", "size", "requested", "inside", "entering", "entering_later")
VEHICLE_SIGNALS = ("demand", "cached", "size", "requested", "at_rsu", "usually_at_rsu")
_CACHED = 1
_RATE = 0.02


class _WeighingView(View):
    """Keeps the signals that both types have, and turns weights into scores. The last weight is a constant's."""

    def __init__(self, task: TaskInfo, agents: Sequence[str], episodes: int) -> None:
        super().__init__(task, agents, episodes)
        sizes = task.constants["sizes_mb"]
        self._sizes = np.tile(sizes / sizes.max(), (self.rows, 1))
        self._counts = np.zeros(self._sizes.shape)
        self._signals = np.empty((self.rows, 0, len(sizes)))

    def _keep_signals(self, observation: Floats, counted: Floats, *others: NDArray[Any]) -> NDArray[np.float64]:
        """Add to the count of each file's requests, keep the signals, and return each one's mean over the cache."""
        self._counts += _RATE * (counted - self._counts)
        demand = np.sqrt(self._counts / np.maximum(self._counts.mean(axis=1, keepdims=True), 1e-12))
        cached = observation[:, self.layout["cached"]]
        self._signals = np.stack([demand, cached, self._sizes, *others], axis=1)
        return _means_over_cache(self._signals)

    def act(self, actions: NDArray[Any]) -> NDArray[np.float64]:
        weights = np.clip(actions, -1, 1)
        return _weighted_sums(weights.astype(np.float64), self._signals) + 2 + 2 * weights[:, -1:]


class RSUView(_WeighingView):
    """The last three signals are the downloads that the RSU could serve: in its region, and one and two slots away."""

    PARTS: ClassVar = {"cached": Part(len(RSU_SIGNALS), high=HIGHEST), "totals": Part(4, high=HIGHEST)}
    ACTIONS = Box(-1.0, 1.0, (len(RSU_SIGNALS) + 1,), np.float32)

    def __init__(self, task: TaskInfo, agents: Sequence[str], episodes: int) -> None:
        super().__init__(task, agents, episodes)
        self._grid = np.array(task.constants["grid"], np.float32)

    def _observe(self, observation: Floats, masks: Masks) -> tuple[Floats, Masks]:
        parts = ("remaining", "on_base", "request", "offsets")
        remaining, on_base, request, offsets = (observation[:, self.layout[f"vehicle_{part}"]] for part in parts)
        request, requests = request.reshape(*remaining.shape, -1), observation[:, self.layout["requests"]]
        trail = offsets.reshape(*remaining.shape, -1, 2)[:, :, :2] * 2 * self._grid  # The region is from -1 to 1.
        here, move = trail[:, :, 0], trail[:, :, 0] - trail[:, :, -1]
        now, next_slot, later = (np.abs(here + ahead * move).max(axis=2) <= 1 for ahead in range(3))
        # A download that the base station has begun in this region stays there.
        movable = np.stack([now * (1 - on_base), next_slot & ~now, later & ~next_slot & ~now], axis=1)
        downloads = np.zeros((self.rows, movable.shape[1], request.shape[2]))
        rows, kinds, places = np.nonzero(movable * remaining[:, None])
        np.add.at(downloads, (rows, kinds, request[rows, places].argmax(axis=1)), remaining[rows, places])
        # Few requests reach one RSU, so it also counts those of the vehicles around it.
        means = self._keep_signals(observation, request.sum(axis=1), requests, *(4 * downloads).swapaxes(0, 1))
        return _joined(np.log1p(means), np.log1p(self._signals[:, -4:].sum(axis=2))), None


class VehicleView(_WeighingView):
    """The action is the weights and then the bid."""

    PARTS: ClassVar = {
        "cached": Part(len(VEHICLE_SIGNALS), high=HIGHEST),
        **dict.fromkeys(("remaining", "on_base", "downloaded", "present"), Part(1)),
        "rates": Part(2),
        "due_in": Part(3),
        "request_at_rsu": Part(1),
    }
    ACTIONS = Box(-1.0, 1.0, (len(VEHICLE_SIGNALS) + 2,), np.float32)

    def __init__(self, task: TaskInfo, agents: Sequence[str], episodes: int) -> None:
        super().__init__(task, agents, episodes)
        self._just_asked = task.constants["request_slots"] - 1
        self._usually_at_rsu = np.zeros(self._sizes.shape)

    def _observe(self, observation: Floats, masks: Masks) -> tuple[Floats, Masks]:
        request, at_rsu, due_in = (observation[:, self.layout[part]] for part in ("request", "rsu_cached", "due_in"))
        self._usually_at_rsu += max(_RATE, 1 / self.steps_seen) * (at_rsu - self._usually_at_rsu)
        # The last request stays in view until the next, and must count once.
        counted = request * (due_in == self._just_asked)
        means = self._keep_signals(observation, counted, request, at_rsu, self._usually_at_rsu)
        copied = (
            observation[:, self.layout[part]] for part in ("remaining", "on_base", "downloaded", "present", "rates")
        )
        due = np.minimum(due_in, 2) == np.arange(3)
        return _joined(np.log1p(means), *copied, due, (request * at_rsu).sum(axis=1, keepdims=True)), None

    def act(self, actions: NDArray[Any]) -> NDArray[np.float64]:
        return np.hstack([super().act(actions[:, :-1]), actions[:, -1:]])


@kernel
def _means_over_cache(signals: NDArray[np.float64]) -> NDArray[np.float64]:
    means = np.zeros(signals.shape[:2])
    for row in range(len(signals)):
        cached = signals[row, _CACHED]
        for file in range(len(cached)):
            if cached[file]:
                for index in range(len(means[row])):
                    means[row, index] += signals[row, index, file]
        count = max(means[row, _CACHED], 1.0)
        for index in range(len(means[row])):
            means[row, index] /= count
    return means


@kernel
def _weighted_sums(weights: NDArray[np.float64], signals: NDArray[np.float64]) -> NDArray[np.float64]:
    rows, count, files = signals.shape
    sums = np.zeros((rows, files))
    for row in range(rows):
        for index in range(count):
            for file in range(files):
                sums[row, file] += weights[row, index] * signals[row, index, file]
    return sums


def _joined(*parts: NDArray[Any]) -> Floats:
    return np.minimum(np.hstack(parts), HIGHEST).astype(np.float32)
