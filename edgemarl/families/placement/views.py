"""The compact view of placement: a file's score is a weighted sum of its signals, and the action is the weights."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from edgemarl.compiled import inlined_kernel, kernel, lean_kernel
from edgemarl.core.views.base import HIGHEST, Floats, Masks
from edgemarl.extend import Part, TaskInfo, View

SIGNALS = (
    *("fast", "medium", "slow", "region_medium", "region_slow", "previous_fast", "previous_medium"),
    *("cached", "neighbours", "usually_at_neighbours", "demand_cached", "demand_at_neighbours", "size"),
)
# The running means that are kept for each file, and their rates.
_FAST, _MEDIUM, _SLOW, _REGION_MEDIUM, _REGION_SLOW, _AT_NEIGHBOURS = range(6)
_RATES = np.array([0.6, 0.15, 0.02, 0.15, 0.02, 0.2], np.float32)
_REGIONS = 25
# Keeps a mean from decaying into the subnormal numbers, on which arithmetic is many times slower.
_FLOOR = np.float32(1e-20)
_COUNT = len(SIGNALS)


class PlacementView(View):
    """docs/compact-view.md describes the signals."""

    PARTS: ClassVar = {"requested": Part(_COUNT, high=HIGHEST), "requests": Part(1, high=HIGHEST), "time": Part(1)}
    ACTIONS = Box(-1.0, 1.0, (_COUNT + 1,), np.float32)

    def __init__(self, task: TaskInfo, agents: Sequence[str], episodes: int) -> None:
        super().__init__(task, agents, episodes)
        self._files: int = task.constants["files"]
        # An untrained policy fills its cache, unless files pay rent.
        self._offset = 0.0 if task.constants["rent"] else 2.0
        # Place 0 of the last axis stays empty. It stands for the file before the first.
        self._means = np.zeros((self.rows, len(_RATES), 1 + self._files), np.float32)
        self._usual_requests = np.zeros(self.rows)
        self._scales = np.zeros((self.rows, len(_RATES)), np.float32)
        self._sizes = np.zeros((self.rows, self._files), np.float32)
        self._latest = np.empty((self.rows, 0), np.float32)

    def _observe(self, observation: Floats, masks: Masks) -> tuple[Floats, Masks]:
        self._latest = observation = np.ascontiguousarray(observation)
        if self.steps_seen == 1 and "size" in self.layout:
            self._sizes[:] = np.sqrt(observation[:, self.layout["size"]])
        seen = np.empty((self.rows, self.size), np.float32)
        _take_in(observation, self.steps_seen, self._means, self._usual_requests, self._scales, self._sizes, seen)
        seen[:, -1] = self.time
        return seen, None

    def act(self, actions: NDArray[Any]) -> Floats:
        weights = np.minimum(np.maximum(actions, -1), 1).astype(np.float32)
        weights[:, -1] = self._offset + 2 * weights[:, -1]
        scores = np.empty((self.rows, self._files), np.float32)
        _score(self._latest, self._means, self._scales, self._sizes, weights, scores)
        return scores


@inlined_kernel
def _signals(
    observation: Floats, means: Floats, scales: tuple[Any, ...], sizes: Floats, file: np.uint64
) -> tuple[Any, ...]:
    """Return one file's `SIGNALS`. Unsigned indices let a loop over the files be vectorised."""
    files, own = np.uint64(len(sizes)), file + np.uint64(1)
    cached, neighbours = observation[files + file], observation[files + files + file]
    medium = np.sqrt(means[_MEDIUM, own] * scales[_MEDIUM])
    return (
        np.sqrt(means[_FAST, own] * scales[_FAST]),
        medium,
        np.sqrt(means[_SLOW, own] * scales[_SLOW]),
        np.sqrt(means[_REGION_MEDIUM, own] * scales[_REGION_MEDIUM]),
        np.sqrt(means[_REGION_SLOW, own] * scales[_REGION_SLOW]),
        np.sqrt(means[_FAST, file] * scales[_FAST]),
        np.sqrt(means[_MEDIUM, file] * scales[_MEDIUM]),
        cached,
        neighbours,
        means[_AT_NEIGHBOURS, own],
        medium * cached,
        medium * neighbours,
        sizes[file],
    )


@inlined_kernel
def _demand_scales(scales: Floats) -> tuple[Any, ...]:
    return scales[_FAST], scales[_MEDIUM], scales[_SLOW], scales[_REGION_MEDIUM], scales[_REGION_SLOW]


@kernel
def _list_requested(observation: Floats, listed: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for file in range(len(listed)):
        listed[file] = observation[file] != 0
    count = np.uint64(0)
    for file in range(np.uint64(len(listed))):
        requested, listed[count] = listed[file], file
        count += requested  # Without a branch, which would often be mispredicted.
    return listed[:count]


@lean_kernel
def _update_means(observation: Floats, requested: NDArray[np.uint64], means: Floats) -> float:
    """Move one agent's running means on by a slot, and return the slot's number of requests."""
    files = means.shape[1] - 1
    for index in range(_AT_NEIGHBOURS):
        mean, kept = means[index, 1:], np.float32(1) - _RATES[index]
        for file in range(files):
            mean[file] = mean[file] * kept + _FLOOR
    mean, neighbours, rate = means[_AT_NEIGHBOURS, 1:], observation[2 * files :], _RATES[_AT_NEIGHBOURS]
    for file in range(files):
        mean[file] += rate * (neighbours[file] - mean[file]) + _FLOOR
    total, width = 0.0, max(files // _REGIONS, 1)
    for file in requested:
        requests, after = observation[file], np.int64(file) + 2
        total += requests
        for index in range(_REGION_MEDIUM):
            means[index, after - 1] += _RATES[index] * requests
        for index in range(_REGION_MEDIUM, _AT_NEIGHBOURS):
            following, share = means[index, after : after + width], _RATES[index] * requests / np.float32(width)
            for place in range(len(following)):
                following[place] += share
    return total


@kernel
def _take_in(
    observations: Floats,
    slots: int,
    means: Floats,
    usual_requests: NDArray[np.float64],
    scales: Floats,
    sizes: Floats,
    seen: Floats,
) -> None:
    """Update the means with the observations of slot number `slots`, from 1, and write the view's observations."""
    files = sizes.shape[1]
    listed = np.empty(files, np.uint64)
    # A mean starts at 0, and so is too low by this factor.
    filled = [1 - (1.0 - rate) ** slots for rate in _RATES]
    for row in range(len(observations)):
        observation, summary = observations[row], seen[row]
        requested = _list_requested(observation, listed)
        total = _update_means(observation, requested, means[row])
        usual_requests[row] += max(_RATES[_SLOW], 1 / slots) * (total - usual_requests[row])
        for index in range(len(_RATES)):
            # Demand is measured against that of the average file.
            scales[row, index] = files / max(usual_requests[row], 1e-3) / filled[index]
        summary[:] = 0
        own_means, own_scales, own_sizes = means[row], _demand_scales(scales[row]), sizes[row]
        for file in requested:
            for index, signal in enumerate(_signals(observation, own_means, own_scales, own_sizes, file)):
                summary[index] += observation[file] * signal
        for index in range(_COUNT):
            summary[index] = min(np.log1p(summary[index] / max(total, 1.0)), HIGHEST)
        summary[_COUNT] = min(np.log1p(total), HIGHEST)


@lean_kernel
def _score(observations: Floats, means: Floats, scales: Floats, sizes: Floats, weights: Floats, scores: Floats) -> None:
    for row in range(len(scores)):
        observation, own_means, own_sizes, own_weights = observations[row], means[row], sizes[row], weights[row]
        own_scales, own_scores = _demand_scales(scales[row]), scores[row]
        for file in range(np.uint64(len(own_scores))):
            score = own_weights[_COUNT]
            for index, signal in enumerate(_signals(observation, own_means, own_scales, own_sizes, np.uint64(file))):
                score += own_weights[index] * signal
            own_scores[file] = score
