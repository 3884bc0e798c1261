"""Tests whether a policy does worse on episodes that nobody could know than on the public test episodes."""

import functools
import secrets
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgemarl.core.tasks import Task
from edgemarl.scoring.references import measure_references
from edgemarl.scoring.results import ReferenceScores
from edgemarl.scoring.rollout import Progress, silent

EPISODES = 64
FALSE_ALARM_RATE = 0.001
MARGIN = 0.01
"""A loss of score that is forgiven. The test seeds are fixed, so luck on them would count against a policy for ever."""
_PERMUTATIONS = 19_999


class FreshEpisodes(NamedTuple):
    """Secret seeds of the test split, and the reference scores on them."""

    seeds: Sequence[int]
    references: ReferenceScores


class Drop(NamedTuple):
    """How much lower the score is on fresh episodes, and how often chance gives that much beyond the margin."""

    size: float
    p_value: float

    @property
    def significant(self) -> bool:
        """Whether to reject the entry."""
        return self.p_value <= FALSE_ALARM_RATE


def draw_fresh(task: Task, progress: Progress = silent) -> FreshEpisodes:
    """Draw seeds from the system's entropy, and measure the reference scores on them."""
    seeds = [secrets.randbits(63) for _ in range(EPISODES)]
    anchors = measure_references(task, "test", seeds, progress).anchors
    assert anchors is not None, "a task with a leaderboard has an oracle"
    return FreshEpisodes(seeds, anchors)


def score_drop(
    test: ArrayLike, test_references: ReferenceScores, fresh: ArrayLike, fresh_references: ReferenceScores
) -> Drop:
    """Compare a policy's ranked metric on the two sets of episodes, by a one-sided permutation test.

    To a policy that knows nothing of the test episodes, the two sets are draws from one distribution. So any division
    of the episodes into two such sets is as likely as the real one, whatever the shape of that distribution.
    """
    count = len(test_references.random.episodes)
    scores = np.concatenate([np.asarray(test), np.asarray(fresh)]) / test_references.span
    is_test = np.arange(len(scores)) < count
    # The reference scores tell how hard each episode is. Taking out what they explain leaves far less noise.
    hardness = np.column_stack(
        [
            np.ones(len(scores)),
            test_references.random.episodes + fresh_references.random.episodes,
            test_references.oracle.episodes + fresh_references.oracle.episodes,
        ]
    )
    size = np.linalg.lstsq(np.column_stack([is_test, hardness]), scores)[0][0]
    forgiven = scores - MARGIN * is_test
    unexplained = forgiven - hardness @ np.linalg.lstsq(hardness, forgiven)[0]
    as_large = np.count_nonzero(_divisions(count, len(scores)) @ unexplained >= unexplained[:count].sum() - 1e-12)
    return Drop(float(size), (1 + int(as_large)) / (1 + _PERMUTATIONS))


@functools.cache
def _divisions(count: int, total: int) -> NDArray[np.float64]:
    """Return rows that each mark a random `count` of `total` episodes."""
    marks = np.tile(np.arange(total) < count, (_PERMUTATIONS, 1))
    return np.random.default_rng(0).permuted(marks, axis=1).astype(np.float64)
