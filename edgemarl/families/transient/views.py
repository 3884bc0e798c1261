"""The compact view of transient tasks: the requested file, and the copies that admitting it would evict."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.core.views.base import HIGHEST, Floats, Masks
from edgemarl.extend import Part, TaskInfo, View

_RATES = (0.02, 0.002)
# A view sees sizes in single precision, so it allows more rounding than the simulator does.
_ROUNDING = 1e-6


class TransientView(View):
    """The action is the task's own. A file's share is a running mean of its share of the requests."""

    PARTS: ClassVar = {
        "missed": Part(1),
        "free": Part(1),
        "size": Part(1),
        "fits": Part(1),
        "lifetime": Part(1),
        "importance": Part(1),
        "density": Part(len(_RATES), high=HIGHEST),
        "victim_density": Part(len(_RATES), high=HIGHEST),
        "cached_share": Part(1),
    }
    ACTIONS = Discrete(2)

    def __init__(self, task: TaskInfo, agents: Sequence[str], episodes: int) -> None:
        super().__init__(task, agents, episodes)
        constants = task.constants
        self._traits = np.array([constants[key] / (constants[key].max() or 1) for key in ("lifetime", "importance")])
        self._shares = np.zeros((self.rows, len(_RATES), constants["files"]))

    def _observe(self, observation: Floats, masks: Masks) -> tuple[Floats, Masks]:
        seen = np.zeros((self.rows, self.size), np.float32)
        _describe(np.ascontiguousarray(observation), self.steps_seen, self._traits, self._shares, seen)
        return seen, masks

    def act(self, actions: NDArray[Any]) -> NDArray[Any]:
        return actions


@kernel
def _describe(
    observations: Floats, requests: int, traits: NDArray[np.float64], shares: NDArray[np.float64], seen: Floats
) -> None:
    """Count request number `requests`, from 1, and write the view's parts. A density is a share for each size."""
    files = shares.shape[2]
    evicted = np.empty(files, np.bool_)
    for row in range(len(seen)):
        observation, share, out = observations[row], shares[row], seen[row]
        free, cached, freshness = observation[0], observation[1 + files :], observation[1 + 2 * files :]
        utility, sizes = observation[1 + 3 * files :], observation[1 + 5 * files :]
        requested = 0
        for file in range(files):
            requested = file if observation[1 + file] else requested
        for index in range(len(_RATES)):
            rate = max(_RATES[index], 1 / (requests + 1))
            for file in range(files):
                share[index, file] *= 1 - rate
            share[index, requested] += rate
        held = 0.0
        for file in range(files):
            held += cached[file] * share[-1, file]
        out[1], out[10] = free, min(held, 1.0)
        if cached[requested]:
            continue
        size = max(sizes[requested], _ROUNDING)
        _mark_victims(cached, utility, sizes, size - free, evicted)
        out[0], out[2], out[3] = 1, size, not evicted.any()
        out[4], out[5] = traits[0, requested], traits[1, requested]
        for index in range(len(_RATES)):
            lost = 0.0
            for file in range(files):
                lost += evicted[file] * share[index, file] * freshness[file]
            out[6 + index] = min(np.log1p(10 * share[index, requested] / size), HIGHEST)
            out[8 + index] = min(np.log1p(10 * lost / size), HIGHEST)


@kernel
def _mark_victims(cached: Floats, utility: Floats, sizes: Floats, needed: float, evicted: NDArray[np.bool_]) -> None:
    """Mark the copies of lowest utility, until they free the `needed` share of the cache."""
    evicted[:] = False
    while needed > _ROUNDING:
        victim = -1
        for file in range(len(evicted)):
            if cached[file] and not evicted[file] and (victim < 0 or utility[file] <= utility[victim]):
                victim = file
        if victim < 0:
            break
        evicted[victim], needed = True, needed - sizes[victim]
