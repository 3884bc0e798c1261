"""Statistics over training runs and across tasks. The aggregates are those of Agarwal et al. (2021).

Each interval is `estimate ± t * standard error`, with Student's t. Reading the ends off the resamples' percentiles
would cover the truth only three times in four with three runs, since no resample leaves the range of the runs.
Every task weighs the same, however many runs it has. The same input always gives the same output.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgemarl.core.streams import named_key, uniforms
from edgemarl.errors import InputError

ScoresByTask = Mapping[str, Sequence[float] | NDArray[np.float64]]
"""For each task, one score for each training run. A policy that is not trained has one."""

_Floats = NDArray[np.float64]
_Part = tuple[float, int]
"""A variance, and its degrees of freedom."""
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

    Runs are independent, while episodes are the same for both and so are compared in pairs. The interval covers
    the variation of each side's runs, and that of the episodes.
    """
    sides = [ours] if theirs is None else [ours, -theirs]
    value = float(sum(side.mean() for side in sides))
    episodes = np.sum(np.broadcast_arrays(*(side.mean(axis=0) for side in sides)), 0)

    def parts(*samples: _Floats) -> list[_Part]:
        return [(sample.var(ddof=1) / len(sample), len(sample) - 1) for sample in samples if len(sample) > 1]

    sources = parts(*(side.mean(axis=1) for side in sides)), parts(episodes)
    return Estimate(value, _combined(value, *sources) if any(sources) else None)


def iqm(scores_by_task: ScoresByTask) -> float:
    """Return the interquartile mean: the mean of the middle half of all runs' scores."""
    return float(_interquartile_means([scores[None] for scores in _strata(scores_by_task)])[0])


def iqm_interval(
    scores_by_task: Mapping[str, ArrayLike], origins: Mapping[str, Sequence[Hashable]] | None = None
) -> tuple[float, float]:
    """Return the interquartile mean's 95% interval, from a jackknife of the runs and one of the episodes.

    Args:
        scores_by_task: For each task, a score for each run, or an array with the axes (run, episode).
        origins: For each task, what each run came from, such as its seed. Runs of one origin may be good or bad
            together, so they are left out together. By default, a run's origin is its position.

    """
    tables = {task: np.asarray(scores, np.float64) for task, scores in scores_by_task.items()}
    tables = {task: table[:, None] if table.ndim == 1 else table for task, table in tables.items()}
    means = {task: table.mean(axis=1) for task, table in tables.items()}
    estimate = iqm(means)
    origins = origins or {task: range(len(runs)) for task, runs in means.items()}
    # The runs that span the same tasks make one part of the variance.
    groups: dict[tuple[str, ...], list[float]] = {}
    for origin in dict.fromkeys(origin for task in means for origin in origins[task]):
        others = {task: [each != origin for each in origins[task]] for task in means}
        if tasks := tuple(task for task, kept in others.items() if any(kept) and not all(kept)):
            groups.setdefault(tasks, []).append(iqm(means | {task: means[task][others[task]] for task in tasks}))
    parts: list[_Part] = []
    for tasks, found in groups.items():
        counts = [len(means[task]) for task in tasks]
        parts.append(((1 - 1 / max(counts)) * np.sum((np.array(found) - estimate) ** 2), min(counts) - 1))
    # An episode's seed may bring the same demand in several tasks, so it too is left out of all at once.
    if (episodes := max(table.shape[1] for table in tables.values())) > 1:
        without = [
            (table.sum(axis=1) - table.T) / (episodes - 1)
            if table.shape[1] == episodes
            else np.tile(means[task], (episodes, 1))
            for task, table in tables.items()
        ]
        return _combined(estimate, parts, [((episodes - 1) * _interquartile_means(without).var(), episodes - 1)])
    return _combined(estimate, parts)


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


def resamples(count: int) -> Iterator[NDArray[np.intp]]:
    """Yield the bootstrap's picks among `count` values, as blocks with one resample in each row.

    A resample has `count - 1` picks: with `count`, a mean's variance would come out too small by that ratio.
    """
    size = max(count - 1, 1)
    block = max(_PICKS_AT_ONCE // size, 1)
    for first in range(0, _RESAMPLES, block):
        draws = uniforms(named_key("bootstrap", 0, first), min(block, _RESAMPLES - first) * size)
        yield (draws * count).astype(np.intp).reshape(-1, size)


def student_interval(estimate: float, standard_error: float, freedom: float) -> tuple[float, float]:
    """Return the 95% interval of an estimate whose standard error has `freedom` degrees of freedom."""
    from scipy.special import stdtrit

    reach = stdtrit(freedom, 0.975) * standard_error
    return float(estimate - reach), float(estimate + reach)


def _combined(estimate: float, *sources: Sequence[_Part]) -> tuple[float, float]:
    """Return the interval under some sources of variation, such as the runs and the episodes.

    The parts of one source are pooled by Welch and Satterthwaite's method. The sources' own half-widths add up in
    squares. Pooling them too would let 32 episodes hide how little three runs tell, and would cover only 90%.
    """
    squares = 0.0
    for parts in sources:
        if (total := sum(variance for variance, _ in parts)) > 1e-24:
            freedom = 1 / sum((variance / total) ** 2 / own for variance, own in parts)
            squares += student_interval(0, np.sqrt(total), freedom)[1] ** 2
    return estimate - squares**0.5, estimate + squares**0.5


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


def _checked(scores: ArrayLike, purpose: str, least: int) -> _Floats:
    values = np.asarray(scores, dtype=np.float64)
    if values.ndim != 1 or len(values) < least or not np.isfinite(values).all():
        raise InputError(f"{purpose} needs a list of {least} or more finite scores, but got {scores!r:.60}")
    return values
