"""A placement rule that minds the neighbours' caches. It learns nothing and needs no torch."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import Heuristic, Kind, TaskInfo
from edgemarl.families.common.means import means_before
from edgemarl.families.common.ties import untied

# Tuned on the validation seeds of the placement tasks.
_RATE = 0.02
_SMOOTHING = 0.85
_CHAIN = 0.8
_LOOK = 0.3
_GAP = 0.3


class Cooperative(Heuristic):
    """Holds the files that save the most: for all servers in reach if no neighbour has them, and otherwise for itself.

    Demand is a running mean of this server's requests. On synthetic demand it is pooled over nearby files, and raised
    just after the latest requests, where users go next.
    """

    KIND: ClassVar[Kind] = "planner"

    def __init__(self, task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self._constants = constants = task.constants
        server, in_reach = task.agent_index(agent), np.isfinite(constants["price"])
        users = np.ones(len(in_reach)) if constants["users"] is None else constants["users"]
        others = in_reach[server] & (np.arange(len(users)) != server)
        relative = others * users / users[server]
        self._others = float(relative.sum())
        # The demand that one neighbour's copy leaves out of reach, on average over the neighbours.
        self._uncovered = float((~in_reach[others] @ relative).mean()) if others.any() else 0.0
        self._local = constants["price"][server, server] / constants["cloud_price"]
        self._width = 0 if constants["users"] is None else -(-constants["files"] // 25)

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        files = self._constants["files"]
        return tuple(np.zeros((episodes, width), np.float32) for width in (1, files, files))

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        slot, mean, offered = memory
        requests = observation[:, self.layout["requests"]]
        slot += 1
        mean += np.maximum(_RATE, 1 / slot) * (requests - mean)
        # Servers that all reacted at once would take a file up together, and drop it together.
        looks = self.rng.random(offered.shape, np.float32) < _LOOK
        np.copyto(offered, observation[:, self.layout["neighbours"]], where=looks)
        usual = own = mean
        if self._width:
            usual = mean + _SMOOTHING * (means_before(mean, [-(-self._width // 4)])[0] - mean)
            own = usual + _CHAIN * (means_before(requests, [self._width])[0] - means_before(mean, [self._width])[0])
        alone = own * (1 - self._local) + self._others * usual
        duplicate = own * (1 - offered - self._local) + _GAP * self._uncovered * usual
        gains = np.where(offered > 0, duplicate, alone) - self._constants["rent"] / self._constants["cloud_price"]
        cached = observation[:, self.layout["cached"]]
        return untied(gains / (1 + np.abs(gains).max(axis=1, keepdims=True)), cached, self.rng)
