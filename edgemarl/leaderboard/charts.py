"""The geometry of the site's charts, in percent of their width and height, so that they fit any screen."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edgemarl.leaderboard.ranking import Row, TaskRanking
from edgemarl.scoring.scores import score

# One very poor entry must not squeeze all the others into a corner.
_LOWEST, _HIGHEST = -0.5, 1.5
_PADDING = 0.04
# A line through fewer points would show a shape that the run did not have.
_FEWEST_POINTS = 8


class Axis(NamedTuple):
    """A range of scores that holds random and the oracle."""

    low: float
    high: float

    @classmethod
    def around(cls, scores: Iterable[float]) -> "Axis":
        """Return the axis that shows `scores`, as far as is reasonable."""
        shown = np.clip([0.0, 1.0, *scores], _LOWEST, _HIGHEST)
        return cls(float(shown.min()) - _PADDING, float(shown.max()) + _PADDING)

    def holds(self, value: float) -> bool:
        """Tell whether a score lies on the axis."""
        return self.low <= value <= self.high

    def at(self, value: float) -> float:
        """Return how far along the axis a score lies. One beyond the axis lies at its end."""
        return round(100 * min(max((value - self.low) / (self.high - self.low), 0), 1), 2)


class CurveChart(NamedTuple):
    """One entry's learning curves: for each run, the `points` of an SVG polyline."""

    row: Row
    lines: list[str]
    axis: Axis


def curve_charts(ranking: TaskRanking) -> list[CurveChart]:
    """Return a chart for each entry that has curves. All share one axis of scores, so that they can be compared."""
    curves = [(row, _scored_curves(row, ranking)) for row in ranking.rows]
    axis = Axis.around(value for _, runs in curves for run in runs for _, value in run)
    return [CurveChart(row, [_polyline(run, row.steps, axis) for run in runs], axis) for row, runs in curves if runs]


def too_short_to_draw(ranking: TaskRanking) -> list[Row]:
    """Return the entries that have curves, but none with enough points."""
    recorded = (row for row in ranking.rows if any(run.training and run.training.curve for run in row.entry.runs))
    return [row for row in recorded if not _scored_curves(row, ranking)]


def _scored_curves(row: Row, ranking: TaskRanking) -> list[list[tuple[int, float]]]:
    ranked = ranking.task.scenario.ranked
    return [
        [
            (steps, score([value], ranking.references, ranked) or 0.0)
            for steps, value in zip(curve.steps, curve.values, strict=True)
        ]
        for run in row.entry.runs
        if run.training and (curve := run.training.curve) and len(curve.steps) >= _FEWEST_POINTS
    ]


def _polyline(points: list[tuple[int, float]], most_steps: int, axis: Axis) -> str:
    return " ".join(f"{100 * steps / most_steps:.2f},{100 - axis.at(value):.2f}" for steps, value in points)
