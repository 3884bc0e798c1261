"""Turns a ranked metric into a score between the reference scores, with an interval."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edgemarl.scoring.results import ReferenceScores
from edgemarl.scoring.statistics import difference, resamples, student_interval

ORACLE_MARGIN = 0.01
"""The score by which a policy may pass an oracle, which need not be an exact optimum."""


def score(episodes: Sequence[float], references: ReferenceScores | None, sign: int) -> float | None:
    """Return `(policy - random) / (oracle - random)` on the means, or None unless an oracle is better than random.

    `sign` is that of the ranked metric.
    """
    if references is None or references.span * sign <= 0:
        return None
    return (float(np.mean(episodes)) - references.random.mean) / references.span + 0.0  # The zero turns -0.0 into 0.0.


def episode_scores(runs: Sequence[Sequence[float]], references: ReferenceScores) -> NDArray[np.float64]:
    """Return scores with the axes (run, episode). A row's mean is its run's score, and it varies as that would.

    Each episode moves the reference scores too. This is the first-order effect of all three on the ratio.
    """
    gains = np.subtract(runs, references.random.episodes)
    spans = np.subtract(references.oracle.episodes, references.random.episodes)
    return (gains - gains.mean(axis=1, keepdims=True) * (spans / spans.mean() - 1)) / references.span


def score_interval(
    runs: Sequence[Sequence[float]], references: ReferenceScores, sign: int
) -> tuple[float, float] | None:
    """Return the 95% interval of the mean score of one or more training runs, scored on the same episodes."""
    if len(runs) == 1:
        return episode_interval(runs[0], references, sign)
    return difference(episode_scores(runs, references)).interval


def episode_interval(
    episodes: Sequence[float], references: ReferenceScores | None, sign: int
) -> tuple[float, float] | None:
    """Return the score's 95% bootstrap interval over episodes, or None where there is too little to resample.

    The policy, `random` and the oracle faced the same demand, so each resample takes the same episodes from all three.
    """
    estimate = score(episodes, references, sign)
    if references is None or estimate is None or len(episodes) < 2:
        return None
    differences = np.subtract([episodes, references.oracle.episodes], references.random.episodes)
    gains, spans = np.hstack([differences[:, picks].sum(axis=2) for picks in resamples(len(episodes))])
    ordered = spans * sign > 0
    # With the reference scores out of order this often, the interval has no ends.
    if ordered.mean() < 0.975:
        return None
    return student_interval(estimate, (gains[ordered] / spans[ordered]).std(), len(episodes) - 1)
