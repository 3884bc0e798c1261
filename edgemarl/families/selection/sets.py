"""The view `sets` of selection: candidate 0 stands for no copy, and the others are the servers, nearest first."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgemarl.core.views.base import HIGHEST, Floats
from edgemarl.core.views.sets import logarithm
from edgemarl.extend import AgentType, Part, SetView, TaskInfo


class SelectionSets(SetView):
    """docs/sets-view.md describes the parts."""

    OF_REQUESTS = ("counts", "victim_count")

    def __init__(self, task: TaskInfo, agents: Sequence[str], episodes: int, **options: Any) -> None:
        super().__init__(task, agents, episodes, **options)
        constants = task.constants
        capacity = constants["capacity_mb"]
        self._capacity = logarithm(capacity / max(capacity.mean(), 1e-12))[constants["nearest"][self.indices]]
        self._miss_ms = np.maximum(constants["miss_ms"][self.indices, None], 1e-12)
        self._place = np.eye(self.kind.candidates, 2, dtype=np.float32)[None]

    @classmethod
    def describe(
        cls, kind: AgentType, constants: Mapping[str, Any], history: int
    ) -> tuple[int, dict[str, Part], dict[str, Part]]:
        features = {
            "place": Part(2),
            "holds": Part(history),
            "latency": Part(1),
            "capacity": Part(1, high=HIGHEST),
            "free": Part(history),
            "has_room": Part(history),
            "victim_count": Part(history, high=HIGHEST),
        }
        context = {"request": Part(1), "size": Part(1, high=HIGHEST), "counts": Part(3, high=HIGHEST)}
        return 1 + kind.count, features, context

    def fill(self, parts: Mapping[str, Floats]) -> Mapping[str, ArrayLike]:
        servers = {
            "holds": parts["holds"],
            "latency": np.minimum(parts["latency"] / self._miss_ms, 1),
            "capacity": self._capacity,
            "free": parts["free"],
            "has_room": parts["victim_count"] < 0,
            "victim_count": logarithm(np.maximum(parts["victim_count"], 0)),
        }
        nothing = np.zeros((self.rows, 1), np.float32)
        return {name: np.hstack([nothing, values]) for name, values in servers.items()} | {
            "place": self._place,
            "request": parts["request"],
            "size": logarithm(parts["size"]),
            "counts": logarithm(parts["counts"]),
        }
