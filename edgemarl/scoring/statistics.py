"""Statistics over training runs and across tasks. The aggregates are those of Agarwal et al. (2021).

Each interval is `estimate ± t * standard error`, with Student's t. Reading the ends off the resamples' percentiles
would cover the truth only three times in four with three runs, since no resample leaves the range of the runs.
Every task weighs the same, however many runs it has. The same input always gives the same output.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.errors import InputError
from edgemarl.sim.streams import named_key, uniforms

ScoresByTask = Mapping[str, Sequence[float]]
"""For each task, one score for each independent training run. A policy that is not trained has one."""

_Floats = NDArray[np.float64]
_RESAMPLES = 2000
_PICKS_AT_ONCE = 1_000_000


class Estimate(NamedTuple):
    """A figure and its 95% interval, if it has one."""

    value: float
    interval: tuple[float, float] | None


def run_interval(scores_per_run: Sequence[float]) -> tuple[float, float]:
    """Return Student's 95% interval for the mean score of two or more independent training runs."""
    scores = _checked(scores_per_run, "an interval over runs", least=2)
    return student_interval(scores.mean(), scores.std(ddof=1) / np.sqrt(len(scores)), len(scores) - 1)


def difference(ours: _Floats, theirs: _Floats | None = None) -> Estimate:
    """Return the mean of `ours` less that of `theirs`, with a 95% interval. Both have the axes (run, episode).

    Runs are independent, while episodes are the same for both and so are compared in pairs. The variances from each
    side's runs and from the episodes add up, with Welch and Satterthwaite's degrees of freedom.
    """
    sides = [ours] if theirs is None else [ours, -theirs]
    value = float(sum(side.mean() for side in sides))
    samples = [*(side.mean(axis=1) for side in sides), np.sum(np.broadcast_arrays(*(s.mean(axis=0) for s in sides)), 0)]
    parts = [(sample.var(ddof=1) / len(sample), len(sample) - 1) for sample in samples if len(sample) > 1]
    if not parts:
        return Estimate(value, None)
    variances, freedoms = np.transpose(parts)
    if variances.sum() < 1e-24:
        return Estimate(value, (value, value))
    shares = variances / variances.sum()
    return Estimate(value, student_interval(value, np.sqrt(variances.sum()), 1 / (shares**2 / freedoms).sum()))


def iqm(scores_by_task: ScoresByTask) -> float:
    """Return the interquartile mean: the mean of the middle half of all runs' scores."""
    return float(_interquartile_means([scores[None] for scores in _strata(scores_by_task)])[0])


def iqm_interval(scores_by_task: ScoresByTask) -> tuple[float, float]:
    """Return the interquartile mean's 95% interval, from a bootstrap of the runs within each task.

    A task with one run adds no width, so with one run on every task both ends are the estimate.
    """
    strata, estimate = _strata(scores_by_task), iqm(scores_by_task)
    drawn = [scores[np.concatenate(list(resamples(len(scores), task)))] for task, scores in enumerate(strata)]
    estimates = _interquartile_means(drawn)
    if np.ptp(estimates) < 1e-12:
        return estimate, estimate
    # Welch and Satterthwaite's degrees of freedom. Often a few middling tasks decide the estimate, and then only
    # their runs count. A task's part of the variance is what its resampled mean explains.
    parts, freedoms = np.transpose(
        [
            (np.corrcoef(estimates, draws.mean(axis=1))[0, 1] ** 2, len(scores) - 1)
            for scores, draws in zip(strata, drawn, strict=True)
            if np.ptp(scores) > 1e-12
        ]
    )
    return student_interval(estimate, estimates.std(), parts.sum() ** 2 / (parts**2 / freedoms).sum())


def paired_iqm_interval(scores_by_task: ScoresByTask) -> tuple[float, float]:
    """Return the interquartile mean's 95% interval where each task has the same models, in the same order.

    A model that is good on one task tends to be good on the others, so a resample takes the same ones in all tasks.
    """
    strata = [_checked(scores, task, least=2) for task, scores in scores_by_task.items()]
    picks = np.concatenate(list(resamples(len(strata[0]))))
    estimates = _interquartile_means([scores[picks] for scores in strata])
    return student_interval(iqm(scores_by_task), estimates.std(), len(strata[0]) - 1)


def performance_profile(scores_by_task: ScoresByTask, thresholds: Sequence[float]) -> list[float]:
    """Return, for each threshold, the share of runs that score above it."""
    shares = [(scores[:, None] > np.asarray(thresholds)).mean(axis=0) for scores in _strata(scores_by_task)]
    return np.mean(shares, axis=0).tolist()


def probability_of_improvement(scores_by_task: ScoresByTask, other: ScoresByTask) -> float:
    """Return the chance that, on a random task, a run of the first method beats one of `other`. A tie counts half."""
    if unshared := scores_by_task.keys() ^ other.keys():
        raise InputError(f"methods are compared on the same tasks, but only one has {', '.join(sorted(unshared))}")
    pairs = zip(_strata(scores_by_task), _strata(other), strict=True)
    return float(np.mean([(1 + np.sign(ours[:, None] - theirs).mean()) / 2 for ours, theirs in pairs]))


def resamples(count: int, stream: int = 0) -> Iterator[NDArray[np.intp]]:
    """Yield the bootstrap's picks among `count` values, as blocks with one resample in each row.

    A resample has `count - 1` picks: with `count`, a mean's variance would come out too small by that ratio.
    """
    size = max(count - 1, 1)
    block = max(_PICKS_AT_ONCE // size, 1)
    for first in range(0, _RESAMPLES, block):
        draws = uniforms(named_key("bootstrap", stream, first), min(block, _RESAMPLES - first) * size)
        yield (draws * count).astype(np.intp).reshape(-1, size)


def student_interval(estimate: float, standard_error: float, freedom: float) -> tuple[float, float]:
    """Return the 95% interval of an estimate whose standard error has `freedom` degrees of freedom."""
    from scipy.special import stdtrit

    reach = stdtrit(freedom, 0.975) * standard_error
    return float(estimate - reach), float(estimate + reach)


def _interquartile_means(strata: list[_Floats]) -> _Floats:
    """Return one estimate for each row. A score that straddles a quartile counts by its part inside."""
    scores = np.concatenate(strata, axis=1)
    weights = np.concatenate([np.full(runs.shape[1], 1 / (runs.shape[1] * len(strata))) for runs in strata])
    order = np.argsort(scores, axis=1, kind="stable")
    inside = np.diff(weights[order].cumsum(axis=1).clip(0.25, 0.75), axis=1, prepend=0.25)
    return 2 * (inside * np.take_along_axis(scores, order, axis=1)).sum(axis=1)


def _strata(scores_by_task: ScoresByTask) -> list[_Floats]:
    """Return each task's scores. Tasks and runs are sorted, so that their order cannot change a result."""
    if not scores_by_task:
        raise InputError("a statistic across tasks needs at least one task")
    return [np.sort(_checked(scores_by_task[task], task, least=1)) for task in sorted(scores_by_task)]


def _checked(scores: Sequence[float], purpose: str, least: int) -> _Floats:
    values = np.asarray(scores, dtype=np.float64)
    if values.ndim != 1 or len(values) < least or not np.isfinite(values).all():
        raise InputError(f"{purpose} needs a list of {least} or more finite scores, but got {scores!r:.60}")
    return values
