"""The view `sets` of vehicular tasks: the candidates are the files, and a vehicle's last candidate is its bid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgemarl.core.views.base import HIGHEST, Floats
from edgemarl.core.views.sets import logarithm
from edgemarl.extend import AgentType, Part, SetView, TaskInfo

ASKERS = 2
# A move is a small part of a region. This brings it to the scale of the other features.
_STRETCH = 3
_FLAGS = ("listed", "remaining", "on_base", "due")


class _FileSets(SetView):
    """Positions are relative to an RSU, and its region reaches from -1 to 1. docs/sets-view.md describes the parts."""

    def __init__(self, task: TaskInfo, agents: Sequence[str], episodes: int, **options: Any) -> None:
        super().__init__(task, agents, episodes, **options)
        sizes = task.constants["sizes_mb"]
        self._grid = np.array(task.constants["grid"], np.float32)
        self._of_files = {"size": sizes / sizes.mean(), "number": 1 / np.arange(1, len(sizes) + 1)}


class RSUSets(_FileSets):
    """A file has the features of the first `ASKERS` listed vehicles whose latest request is for it."""

    HISTORY = 2
    OF_REQUESTS = ("requests", "asking", "askers")

    @classmethod
    def describe(
        cls, kind: AgentType, constants: Mapping[str, Any], history: int
    ) -> tuple[int, dict[str, Part], dict[str, Part]]:
        asker = len(_FLAGS) + 3 * kind.parts["vehicle_offsets"].size // 2 // kind.parts["vehicle_listed"].size
        features = {
            "requests": Part(history, high=HIGHEST),
            "cached": Part(history),
            "asking": Part(history, high=HIGHEST),
            "holding": Part(history, high=HIGHEST),
            "size": Part(1, high=np.inf),
            "number": Part(1),
            "askers": Part(ASKERS * asker, -HIGHEST, HIGHEST),
        }
        return constants["files"], features, {"position": Part(2)}

    def fill(self, parts: Mapping[str, Floats]) -> Mapping[str, ArrayLike]:
        shape = (*parts["vehicle_listed"].shape, -1)
        asking, holding, offsets = (
            parts[f"vehicle_{name}"].reshape(shape) for name in ("request", "cached", "offsets")
        )
        vehicles = np.dstack([*(parts[f"vehicle_{name}"] for name in _FLAGS), _track(offsets, self._grid)])
        rows, places = np.nonzero(asking.any(axis=2))
        files = asking[rows, places].argmax(axis=1)
        turns = asking.cumsum(axis=1)[rows, places, files].astype(np.int64) - 1
        askers = np.zeros((*self.mask.shape, ASKERS + 1, vehicles.shape[2]), np.float32)
        askers[rows, files, np.minimum(turns, ASKERS)] = vehicles[rows, places]
        return {
            **self._of_files,
            "requests": logarithm(parts["requests"]),
            "cached": parts["cached"],
            "asking": logarithm(asking.sum(axis=1)),
            "holding": logarithm(holding.sum(axis=1)),
            "askers": askers[:, :, :ASKERS].reshape(*self.mask.shape, -1),
            "position": parts["position"],
        }


class VehicleSets(_FileSets):
    """Only the files that the vehicle can cache now are marked in the mask."""

    HISTORY = 2
    OF_REQUESTS = ("request", "remaining", "on_base", "downloaded")

    @classmethod
    def describe(
        cls, kind: AgentType, constants: Mapping[str, Any], history: int
    ) -> tuple[int, dict[str, Part], dict[str, Part]]:
        features = dict.fromkeys(("request", "cached", "rsu_cached"), Part(history))
        context = {
            name: kind.parts[name] for name in ("remaining", "on_base", "downloaded", "due_in", "present", "rates")
        }
        return (
            constants["files"] + 1,
            features | {"size": Part(1, high=np.inf), "number": Part(1), "bid": Part(1)},
            context | {"position": Part(2), "track": Part(3 * kind.parts["positions"].size // 2, -HIGHEST, HIGHEST)},
        )

    def fill(self, parts: Mapping[str, Floats]) -> Mapping[str, ArrayLike]:
        positions = parts["positions"]
        centre = (np.clip(np.floor(positions[:, :2] * self._grid), 0, self._grid - 1) + 0.5) / self._grid
        self.mask[:, :-1] = np.maximum(parts["cached"], parts["request"] * parts["downloaded"])
        files = {name: parts[name] for name in ("request", "cached", "rsu_cached")} | self._of_files
        return {
            **{name: values for name, values in parts.items() if name in self.kind.context},
            **{name: np.insert(values, values.shape[-1], 0, axis=-1) for name, values in files.items()},
            "bid": np.arange(self.kind.candidates) == self.kind.candidates - 1,
            "position": positions[:, :2],
            "track": _track(positions - np.tile(centre, positions.shape[1] // 2), self._grid),
        }


def _track(offsets: Floats, grid: Floats) -> Floats:
    """Turn recent positions around an RSU into the latest one, the moves that led to it, and how far out each is."""
    track = offsets * np.tile(2 * grid, offsets.shape[-1] // 2)
    outside = np.maximum(np.abs(track[..., ::2]), np.abs(track[..., 1::2])) - 1
    track[..., 2:] = _STRETCH * (track[..., :-2] - track[..., 2:])
    outside[..., 1:] = _STRETCH * (outside[..., :-1] - outside[..., 1:])
    return np.clip(np.concatenate([track, outside], axis=-1), -HIGHEST, HIGHEST)
