"""Heuristics for the transient tasks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.policies.heuristic import Heuristic, Prepare, ready


class Random(Heuristic):
    """Admits on the toss of a fair coin."""

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return (self.rng.random(len(observation)) < 0.5).astype(np.int64)


class AlwaysAdmit(Heuristic):
    """Admits every file, and so leaves all to the router's eviction rule."""

    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        return np.ones(len(observation), np.int64)


HEURISTICS: dict[str, Prepare] = {
    "random": ready(Random),
    "always_admit": ready(AlwaysAdmit),
    # Every family has an `lru`. Admitting everything is the part of it that an agent controls here.
    "lru": ready(AlwaysAdmit),
}
