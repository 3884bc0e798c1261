"""Turns a ranked metric into a score between the anchors, with an interval."""

from collections.abc import Sequence

import numpy as np

from edgemarl.harness.results import Anchors
from edgemarl.sim.streams import named_key, uniforms

_RESAMPLES = 2000


def _direction(ranked: str) -> int:
    return -1 if ranked == "cost" else 1


def score(episodes: Sequence[float], anchors: Anchors, ranked: str) -> float | None:
    """Return `(policy - random) / (oracle - random)` on the means, or None if the oracle is no better than random."""
    span = anchors.oracle.mean - anchors.random.mean
    if span * _direction(ranked) <= 0:
        return None
    return (float(np.mean(episodes)) - anchors.random.mean) / span + 0.0  # Adding zero turns -0.0 into 0.0.


def episode_interval(episodes: Sequence[float], anchors: Anchors, ranked: str) -> tuple[float, float] | None:
    """Return the score's 95% bootstrap interval over episodes, or None where there is too little to resample.

    Policy and anchors faced the same demand, so each resample takes the same episodes from all three.
    """
    count = len(episodes)
    if count < 2:
        return None
    gains, spans = np.subtract([episodes, anchors.oracle.episodes], anchors.random.episodes)
    scores = []
    for resample in range(_RESAMPLES):
        picks = (uniforms(named_key("bootstrap", resample), count) * count).astype(np.intp)
        span = spans[picks].sum()
        if span * _direction(ranked) > 0:
            scores.append(gains[picks].sum() / span)
    # With the anchors out of order this often, the interval has no ends.
    if len(scores) < 0.975 * _RESAMPLES:
        return None
    low, high = np.quantile(scores, (0.025, 0.975)) + 0.0
    return float(low), float(high)
