"""The compact view of selection: the request and three places for its copy, however many servers there are."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import NDArray

from edgemarl.compiled import lean_kernel
from edgemarl.core.views.base import HIGHEST, Floats, Masks
from edgemarl.extend import Part, TaskInfo, View
from edgemarl.families.selection.kernels import HEAD, NO_VICTIM

_NOWHERE, _HERE, _WITH_ROOM, _COLDEST = _CHOICES = range(4)


class SelectionView(View):
    """The copy goes nowhere, here, to the nearest other server with room, or to the one with the coldest victim."""

    PARTS: ClassVar = {
        "request": Part(1),
        "counts": Part(2, high=HIGHEST),
        "held_here": Part(1),
        "held_anywhere": Part(1),
        "saving": Part(1),
        "free": Part(1),
        "room_here": Part(1),
        "victim_count": Part(1, high=HIGHEST),
        "room_elsewhere": Part(1),
        "coldest_count": Part(1, high=HIGHEST),
        "distances": Part(2),
        "capacity": Part(1, high=HIGHEST),
        "time": Part(1),
    }
    ACTIONS = Discrete(len(_CHOICES))

    def __init__(self, task: TaskInfo, agents: Sequence[str], episodes: int) -> None:
        super().__init__(task, agents, episodes)
        capacity = task.constants["capacity_mb"]
        self._capacity = np.minimum(np.log1p(capacity / max(capacity.mean(), 1e-12)), HIGHEST)[self.indices]
        self._miss_ms = np.maximum(task.constants["miss_ms"][self.indices], 1e-12)
        nearest = task.constants["nearest"][self.indices]
        link_ms = np.take_along_axis(task.constants["link_ms"][self.indices], nearest, axis=1)
        # The largest file that each server can take, nearest first. One that is out of reach takes none.
        self._largest_mb = np.where(link_ms <= task.constants["max_link_ms"], capacity[nearest], -1).astype(np.float32)
        self._targets = np.zeros((self.rows, len(_CHOICES)), np.int64)

    def _observe(self, observation: Floats, masks: Masks) -> tuple[Floats, Masks]:
        seen = np.empty((self.rows, self.size), np.float32)
        _describe(np.ascontiguousarray(observation), self._largest_mb, self._miss_ms, self._targets, seen)
        seen[:, -2], seen[:, -1] = self._capacity, self.time
        allowed = (self._targets > 0).view(np.int8)
        allowed[:, _NOWHERE] = 1
        return seen, allowed

    def act(self, actions: NDArray[Any]) -> NDArray[np.int64]:
        return self._targets[np.arange(self.rows), actions]


@lean_kernel
def _describe(
    observations: Floats,
    largest_mb: Floats,
    miss_ms: NDArray[np.float64],
    targets: NDArray[np.int64],
    seen: Floats,
) -> None:
    """Write all of the view's parts but the last two, and the task's action for each of the view's."""
    servers = largest_mb.shape[1]
    for row in range(len(seen)):
        observation, out = observations[row], seen[row]
        holds, latency = observation[HEAD:], observation[HEAD + servers :]
        free, victims = observation[HEAD + 2 * servers :], observation[HEAD + 3 * servers :]
        out[:] = 0
        targets[row] = 0
        out[6] = free[0]
        if not observation[0]:
            continue
        holder, with_room, coldest, size_mb = -1, 0, 0, observation[1]
        for rank in range(servers - 1, -1, -1):  # Farthest first, so that ties go to the nearer server.
            if holds[rank]:
                holder = rank
            elif rank and size_mb <= largest_mb[row, rank]:
                if victims[rank] == NO_VICTIM:
                    with_room = rank
                elif not coldest or victims[rank] <= victims[coldest]:
                    coldest = rank
        out[0], out[1], out[2] = 1, np.log1p(observation[HEAD - 2]), np.log1p(observation[HEAD - 1])
        out[3], out[4] = holds[0], holder >= 0
        out[5] = 1.0 if holder < 0 else min((latency[holder] - latency[0]) / miss_ms[row], 1.0)
        storable = size_mb <= largest_mb[row, 0]
        out[7], out[8] = storable and victims[0] == NO_VICTIM, np.log1p(max(victims[0], 0))
        targets[row, _HERE] = storable and not holds[0]
        if with_room:
            targets[row, _WITH_ROOM] = 1 + with_room
            out[9], out[11] = 1, min((latency[with_room] - latency[0]) / miss_ms[row], 1.0)
        if coldest:
            targets[row, _COLDEST] = 1 + coldest
            out[10], out[12] = np.log1p(victims[coldest]), min((latency[coldest] - latency[0]) / miss_ms[row], 1.0)
