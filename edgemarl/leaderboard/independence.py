"""Tests whether a policy's result in one episode depends on the other episodes of its batch.

A policy that pools the rows of its observations sees 32 times the requests that a real server would.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from edgemarl.leaderboard.entry import RejectedError
from edgemarl.leaderboard.fresh import FALSE_ALARM_RATE, MARGIN
from edgemarl.scoring.results import Result

Play = Callable[[Sequence[int], int], NDArray[np.float64]]
"""Loads the policy anew, and returns its ranked metric on a batch of test seeds, with one stream of random numbers."""


def check_independence(result: Result, play: Play) -> None:
    """Raise if the policy behind an official result uses the other rows of its batch."""
    span, seeds = result.span, result.seeds
    in_batch = np.array(result.metrics[result.ranked].episodes)

    def gains(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return (in_batch - values) / span

    # Every other row gets a new episode. The batch keeps its size, so that a network's sums are rounded as before.
    changes = np.abs(gains(play([seed + len(seeds) * (row % 2) for row, seed in enumerate(seeds)], 0)))[::2]
    if changes.max() <= 1e-9:
        return
    # Another row can shift the random numbers that this one gets, or now and then turn a near tie. That is harmless,
    # so in those cases only a gain counts. A policy is stochastic if copies of one episode end differently.
    if np.mean(changes > 1e-9) > 0.25 and np.ptp(play(seeds[:1] * len(seeds), 0)) <= 1e-9 * abs(span):
        fault = f"the score of an episode changes by up to {changes.max():.2g} when they are replaced"
    else:
        from scipy.stats import ttest_1samp

        gain = gains(np.concatenate([play([seed], 1 + seed) for seed in seeds]))
        if not ttest_1samp(gain, MARGIN, alternative="greater").pvalue <= FALSE_ALARM_RATE:
            return
        fault = f"the score is {gain.mean():.3f} lower when each episode is played alone"
    raise RejectedError(
        f"the result of {result.policy} in one episode depends on the other episodes of its batch: {fault}. "
        "Each row of an observation is a separate episode, so keep each row's statistics apart"
    )
