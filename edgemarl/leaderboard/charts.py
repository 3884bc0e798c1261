"""The geometry of the site's charts, in percent of their width and height, so that they fit any screen."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edgemarl.leaderboard.entry import Curve
from edgemarl.leaderboard.task_ranking import Row, TaskRanking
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
    validated: bool
    """Whether any line is of the frozen policy on validation episodes."""
    beyond: list[float]
    """The lowest and the highest score, if they lie outside the axis."""


def curve_charts(ranking: TaskRanking) -> list[CurveChart]:
    """Return a chart for each entry that has curves. All share one axis of scores, so that they can be compared."""
    drawn = [(row, curves) for row in ranking.rows if (curves := _curves(row, _FEWEST_POINTS))]
    scores = [[_scores(curve, ranking) for curve in curves] for _, curves in drawn]
    axis = Axis.around(value for runs in scores for run in runs for value in run)
    return [
        CurveChart(
            row,
            [_polyline(curve.steps, run, row.steps, axis) for curve, run in zip(curves, runs, strict=True)],
            axis,
            validated=any(curve.split == "validation" for curve in curves),
            beyond=sorted({value for value in (min(map(min, runs)), max(map(max, runs))) if not axis.holds(value)}),
        )
        for (row, curves), runs in zip(drawn, scores, strict=True)
    ]


class TrafficChart(NamedTuple):
    """The entries that communicate, each with its place along a logarithmic axis, and the best one that does not."""

    points: list[tuple[Row, float]]
    silent: Row | None
    ticks: dict[float, float]
    """The place of each of some counts of bytes."""
    axis: Axis


def traffic_chart(ranking: TaskRanking) -> TrafficChart | None:
    """Return the chart of scores against bytes, if any ranked entry communicates."""
    rows = [row for row in ranking.rows if not row.set_apart and not row.entry.centralised]
    talking = [(row, np.log10(max(sent, 1))) for row in rows if (sent := row.entry.bytes_exchanged) is not None]
    if not talking:
        return None
    silent = next((row for row in rows if row.entry.bytes_exchanged is None), None)
    first, last = int(min(power for _, power in talking)), int(max(power for _, power in talking)) + 1
    across = Axis(first - 0.12 * (last - first), last + 0.12 * (last - first))
    ends = [end for row in (*(row for row, _ in talking), silent) if row for end in row.interval]
    margin = max(np.ptp(ends) / 4, _PADDING / 4)
    return TrafficChart(
        [(row, across.at(power)) for row, power in talking],
        silent,
        {10.0**power: across.at(power) for power in range(first, last + 1, 1 + (last - first) // 5)},
        Axis(min(ends) - margin, max(ends) + margin),
    )


def too_short_to_draw(ranking: TaskRanking) -> list[Row]:
    """Return the entries that have curves, but none with enough points."""
    return [row for row in ranking.rows if _curves(row, 1) and not _curves(row, _FEWEST_POINTS)]


def _curves(row: Row, fewest_points: int) -> list[Curve]:
    curves = (run.training.curve for run in row.entry.runs if run.training)
    return [curve for curve in curves if curve and len(curve.steps) >= fewest_points]


def _scores(curve: Curve, ranking: TaskRanking) -> list[float]:
    return [score([value], ranking.references, ranking.task.family.sign) or 0.0 for value in curve.values]


def _polyline(steps: list[int], scores: list[float], most_steps: int, axis: Axis) -> str:
    points = zip(steps, scores, strict=True)
    return " ".join(f"{100 * step / most_steps:.2f},{100 - axis.at(value):.2f}" for step, value in points)
