"""What a planner can work out from the request chain on a task's card (Zhao, Eq. 6.22; Zhang et al., Eq. 3)."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edgemarl.demand.popularity import IDLE, zipf_shares
from edgemarl.families.common.means import means_before

_SETTLING_STEPS = 200

_Floats = NDArray[np.float32]


class Chain:
    """A user's chain. The last axis of its arrays is the state: `IDLE`, and then the files by rank."""

    def __init__(self, files: int, p_idle: float, zipf: float, successors: int) -> None:
        self._p_idle, self._successors = p_idle, successors
        self._first_picks = np.append(0, zipf_shares(files, zipf)).astype(np.float32)

    def step(self, users: _Floats) -> _Floats:
        """Return how many users are expected in each state, one step after `users` were there."""
        busy = users.astype(np.float32)
        busy[..., IDLE] = 0
        laps, rest = divmod(self._successors, busy.shape[-1])
        moved = laps * busy.sum(axis=-1, keepdims=True) + rest * means_before(busy, [max(rest, 1)])[0]
        following = (1 - self._p_idle) * (moved / self._successors + users[..., IDLE, None] * self._first_picks)
        following[..., IDLE] += self._p_idle * users.sum(axis=-1)
        return np.maximum(following, 0)  # Running sums leave rounding errors of either sign.

    @cached_property
    def usual(self) -> _Floats:
        """The share of the time that a user spends in each state."""
        chances = self._first_picks
        for _ in range(_SETTLING_STEPS):
            chances = (chances + self.step(chances)) / 2  # The mean settles even if the chain is periodic.
        return chances
