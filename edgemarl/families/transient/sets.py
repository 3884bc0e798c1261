"""The view `sets` of transient tasks: the candidates are no file, the requested file, and the copies held."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgemarl.core.views.base import HIGHEST, Floats
from edgemarl.core.views.sets import logarithm
from edgemarl.extend import AgentType, Part, SetView, TaskInfo

COPIES = 10
# A view sees sizes in single precision, so it allows more rounding than the simulator does.
_ROUNDING = 1e-6


class TransientSets(SetView):
    """The copies are in the order in which they would be evicted. docs/sets-view.md describes the parts."""

    HISTORY = 32
    OF_REQUESTS = ("requested", "requests", "cached_requests")

    def __init__(self, task: TaskInfo, agents: Sequence[str], episodes: int, **options: Any) -> None:
        super().__init__(task, agents, episodes, **options)
        self._traits = {
            key: task.constants[key] / (task.constants[key].max() or 1) for key in ("lifetime", "importance", "size")
        }
        self._window = task.constants["window"]
        self._latest = np.full((self.rows, 1, self.history), -1)
        self._place = np.eye(self.kind.candidates, 2, dtype=np.float32)[None]

    @classmethod
    def describe(
        cls, kind: AgentType, constants: Mapping[str, Any], history: int
    ) -> tuple[int, dict[str, Part], dict[str, Part]]:
        features = {
            "place": Part(2),
            "requested": Part(history),
            "requests": Part(1, high=HIGHEST),
            **dict.fromkeys(("cached", "victim", "freshness", "size", "lifetime", "importance"), Part(1)),
            "utility": Part(1, high=np.inf),
        }
        return 2 + COPIES, features, {"free": Part(1), "cached_requests": Part(1)}

    def fill(self, parts: Mapping[str, Floats]) -> Mapping[str, ArrayLike]:
        rows, requested = np.arange(self.rows)[:, None], parts["requested"].argmax(axis=1)[:, None]
        self._latest = np.concatenate([requested[:, None], self._latest[:, :, :-1]], axis=2)
        # Of two copies with equal utility, the simulator evicts the one with the higher number.
        utility = np.where(parts["cached"], parts["utility"], np.inf)[:, ::-1]
        copies = utility.shape[1] - 1 - utility.argsort(axis=1, kind="stable")[:, :COPIES]
        files = np.zeros(self.mask.shape, np.int64)
        files[:, 1:2], files[:, 2 : 2 + copies.shape[1]] = requested, copies
        self.mask[:, 2:] = np.arange(COPIES) < parts["cached"].sum(axis=1, keepdims=True)
        is_file = self.mask * (np.arange(2 + COPIES) > 0)
        seen = {
            name: parts[name][rows, files] * is_file for name in ("requests", "cached", "freshness", "utility", "size")
        }
        sizes, victim = seen["size"][:, 2:], np.zeros_like(is_file)
        lacking = seen["size"][:, 1:2] * (1 - seen["cached"][:, 1:2]) - parts["free"] - _ROUNDING
        victim[:, 2:] = sizes.cumsum(axis=1) - sizes < lacking
        return {
            **seen,
            **{name: values[files] * is_file for name, values in self._traits.items()},
            "place": self._place,
            "requested": (self._latest == files[:, :, None]) * is_file[:, :, None],
            "requests": logarithm(seen["requests"]),
            "victim": victim * is_file,
            "free": parts["free"],
            "cached_requests": (parts["requests"] * parts["cached"]).sum(axis=1, keepdims=True) / self._window,
        }
