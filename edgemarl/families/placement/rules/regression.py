"""A placement rule that learns within an episode how one slot's requests follow from the last slot's."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import Parameter, Task, TunedRule
from edgemarl.families.common.file_rules import FileScorer
from edgemarl.families.common.ties import untied

# It has a weight for every pair of files, and an episode has too few slots to fit many.
_MOST_FILES = 50

_Memory = tuple[NDArray[Any], ...]


class Regression(TunedRule, FileScorer):
    """Holds the files with the highest forecast, less so where a neighbour usually has them.

    The forecast is a ridge regression on the last slot's requests, fitted by recursive least squares.
    """

    PARAMETERS: ClassVar[dict[str, Parameter]] = {
        "ridge": Parameter(20, 0.1, 200),
        "trust": Parameter(1.1, 0, 4),
        "neighbours": Parameter(3.6, 0, 20),
        "keeping": Parameter(0.12, 0, 4),
        "rate": Parameter(0.17, 0.001, 1),
    }

    @classmethod
    def unmet_need(cls, task: Task) -> str | None:
        return None if task.scenario.constants()["files"] <= _MOST_FILES else f"at most {_MOST_FILES} files"

    def new_memory(self, episodes: int) -> _Memory:
        by_file, by_pair = np.zeros((3, episodes, self.files)), np.zeros((2, episodes, self.files, self.files))
        return np.zeros((episodes, 1)), *by_file, *by_pair

    def choose(self, observation: NDArray[np.float32], memory: _Memory) -> NDArray[Any]:
        requests, cached, offered = (observation[:, self.layout[part]] for part in ("requests", "cached", "neighbours"))
        values, (slots, last, mean, bonus, explained, weights) = self.values, memory
        slots += 1
        mean += (requests - mean) / slots
        bonus += values["rate"] * (values["keeping"] * cached - values["neighbours"] * offered - bonus)
        before, now, last[:] = last - mean, requests - mean, requests
        # The inverse of the inputs' covariance is the identity over `ridge`, less `explained`.
        direction = before / values["ridge"] - _times(before, explained)
        gain = (direction / (1 + (before * direction).sum(axis=1, keepdims=True)))[:, :, None]
        weights += gain * (now - _times(before, weights))[:, None]
        explained += gain * direction[:, None]
        scores = mean + values["trust"] * _times(now, weights) + bonus
        scores += 1 - scores.min(axis=1, keepdims=True)  # It always fills the cache.
        return untied((scores / scores.max(axis=1, keepdims=True)).astype(np.float32), cached, self.rng)


def _times(vectors: NDArray[Any], matrices: NDArray[Any]) -> NDArray[Any]:
    return (vectors[:, :, None] * matrices).sum(axis=1)  # A matrix product rounds differently by processor.
