"""The target domain's replay buffer, which starts with demonstrations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.algorithms.smdp_dqn.buffer import Places, TimedReplayBuffer

_NONE = -1
# Keeps every transition's chance above 0.
_LEAST_PRIORITY = 1e-3


class DemonstrationBuffer(TimedReplayBuffer):
    """Holds the source's transitions first. The target's fill the rest, and then replace the oldest.

    It draws in proportion to a power of the priorities (Schaul et al., 2016). There is no sum tree, because Eq. 6
    changes them all between two draws. Up to some 50,000 transitions, a draw still costs less than a gradient step.

    Args:
        overwrite: Whether demonstrations are replaced too.
        reward_priority: Whether priorities follow Eq. 6, rather than Eq. 5.

    Attributes:
        demonstrated: Whether each row holds demonstrations.
        errors: The size of each transition's TD error when it was last drawn.

    """

    def __init__(self, *args: Any, overwrite: bool, reward_priority: bool, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._overwrite, self._reward_priority = overwrite, reward_priority
        self.demonstrated = np.zeros(self.buffer_size, bool)
        self.errors = np.ones((self.buffer_size, self.n_envs), np.float32)
        # The row of the step that came next in the same episode.
        self._successors = np.full((self.buffer_size, self.n_envs), _NONE)
        self._newest = _NONE
        self._reward_sum, self._reward_count = 0.0, 0

    def demonstrate(self, source: TimedReplayBuffer, count: int) -> None:
        """Start the buffer with the newest `count` transitions of `source`, or as many as fill whole rows."""
        depth = min(-(-count // source.n_envs), source.size())
        newest = np.arange(source.pos - depth, source.pos) % source.buffer_size
        rows = min(count, depth * source.n_envs) // self.n_envs
        # One source episode after another, so that steps stay in order however many episodes each side runs at once.
        order = np.arange(rows * self.n_envs).reshape(self.n_envs, rows).T
        places = (newest[order % depth], order // depth)
        for name in ("observations", "actions", "next_observations", "rewards", "elapsed", "dones", "timeouts"):
            getattr(self, name)[:rows] = getattr(source, name)[places]
        last = (self.dones[:rows] > 0) | (order % depth == depth - 1) | (order % max(rows, 1) == rows - 1)
        self._successors[:rows] = np.where(last, _NONE, np.arange(1, rows + 1)[:, None])
        self.errors[:rows] = 1
        self.demonstrated[:rows] = True
        self.pos, self.full, self._newest = rows, False, _NONE

    def add(self, *args: Any, **kwargs: Any) -> None:
        row = self.pos
        # A new transition's error is unknown. Taking the largest gets it drawn soon.
        self.errors[row] = self.errors[: self.size()].max() if self.size() else 1
        super().add(*args, **kwargs)
        if self._newest != _NONE:
            self._successors[self._newest] = np.where(self.dones[self._newest], _NONE, row)
        self._successors[row], self._newest = _NONE, row
        self.demonstrated[row] = False
        self._reward_sum += float(self.rewards[row].sum())
        self._reward_count += self.n_envs
        if self.pos == 0 and not self._overwrite:
            self.pos = int(self.demonstrated.sum())

    def end_episodes(self) -> None:
        """Note that the next transitions do not follow from the last, because the environment was reset."""
        self._newest = _NONE

    def priorities(self) -> NDArray[np.float32]:
        """Return Eq. 5, or Eq. 6, which favours transitions that paid less than the target's mean reward so far."""
        priorities = self.errors[: self.size()] + _LEAST_PRIORITY
        if not self._reward_priority:
            return priorities
        rewards = self.rewards[: self.size()]
        mean = self._reward_sum / self._reward_count if self._reward_count else float(rewards.mean())
        # As published it can be negative, which no probability can.
        return np.maximum(mean - rewards + priorities, _LEAST_PRIORITY)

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

    def look_ahead(self, places: Places, steps: int) -> tuple[Places, NDArray[np.bool_]]:
        """Return the places of `steps` transitions from each of `places` on, and which of them exist.

        Where an episode or the record of it ends sooner, its last place repeats.
        """
        first, envs = places
        rows, exists = np.empty((len(first), steps), np.intp), np.ones((len(first), steps), bool)
        rows[:, 0] = first
        for step in range(1, steps):
            following = self._successors[rows[:, step - 1], envs]
            exists[:, step] = following != _NONE
            rows[:, step] = np.where(exists[:, step], following, rows[:, step - 1])
        return (rows, envs[:, None]), exists
