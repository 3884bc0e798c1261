"""Proportional prioritised replay (Schaul et al., 2016)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.buffers import ReplayBuffer

Places = tuple[NDArray[np.intp], NDArray[np.intp]]
"""The rows and the environments of some transitions in a replay buffer."""


class PrioritisedReplayBuffer(ReplayBuffer):
    """Draws transitions in proportion to a power of their priorities.

    There is no sum tree, so a draw takes time in proportion to the buffer. That costs less than a gradient step up to
    some 50,000 transitions, and lets a subclass's priorities all change between two draws.

    Attributes:
        errors: The size of each transition's TD error when it was last drawn.
        least_priority: Keeps every transition's chance above 0.

    """

    least_priority = 1e-3

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.errors = np.ones((self.buffer_size, self.n_envs), np.float32)

    def add(self, *args: Any, **kwargs: Any) -> None:
        # A new transition's error is unknown. Taking the largest gets it drawn soon.
        self.errors[self.pos] = self.errors[: self.size()].max() if self.size() else 1
        super().add(*args, **kwargs)

    def priorities(self) -> NDArray[np.float32]:
        """Return the priority of each stored transition, by row and environment."""
        return self.errors[: self.size()] + self.least_priority

    def draw(self, count: int, alpha: float, beta: float) -> tuple[Places, NDArray[np.float64]]:
        """Return where `count` drawn transitions are, and the importance weights that undo the bias of the draw.

        With `alpha` 0 the draw is uniform. With `beta` 1 the bias is undone in full.
        """
        masses = self.priorities().ravel() ** np.float32(alpha)
        running = np.cumsum(masses, dtype=np.float64)
        drawn = np.searchsorted(running, np.random.random(count) * running[-1])  # noqa: NPY002 (SB3 seeds this one)
        return np.divmod(drawn, self.n_envs), (len(masses) * masses[drawn] / running[-1]) ** -beta

    def record_errors(self, places: Places, errors: NDArray[np.float32]) -> None:
        """Remember the TD errors of the transitions just drawn."""
        self.errors[places] = np.abs(errors)
