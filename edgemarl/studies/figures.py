"""Chooses what a study's results show: pictures of several panels for its report, and PDF figures for a paper."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from edgemarl.plotting.pen import Pen, worded, wrapped
from edgemarl.plotting.sheets import pdf, png
from edgemarl.scoring.formatting import metric_label
from edgemarl.scoring.statistics import Estimate, performance_profile
from edgemarl.studies import summary
from edgemarl.studies.plan import values_text
from edgemarl.studies.results import REFERENCES, StudyResults, trainings_of
from edgemarl.studies.summary import Aggregate, Row, Sweep

_MOST_LOGGED = 12

Panel = Callable[[Axes], None]


class Figures:
    """Draws a study's results, with `random` and the oracle where they are known. A method always looks the same."""

    def __init__(self, results: StudyResults, for_print: bool = False) -> None:
        self._results, self._pen = results, Pen(results.methods(), for_print)

    def of_aggregate(self, aggregate: Aggregate) -> bytes:
        """Return a picture of the interquartile means beside the performance profiles."""
        ladder = partial(self._ladder, aggregate.iqm, "interquartile mean of scores")
        return _picture([ladder, partial(self._profiles, aggregate)], rungs=len(aggregate.iqm))

    def of_sweep(self, sweep: Sweep) -> bytes:
        """Return a picture of the score and the main metrics over one override."""
        names = [*_scored(sweep), *summary.table_metrics(sweep.points)]
        return _picture([partial(self._sweep, sweep, name) for name in names])

    def of_setting(self, rows: list[Row]) -> dict[str, bytes]:
        """Return those pictures that one setting has: of its "curves", its "logged" numbers and its "traffic"."""
        scores, pictures = summary.ranked_scores(rows), {}
        if summary.has_curves(rows):
            ladder: list[Panel] = [partial(self._ladder, scores, "score")] if scores else []
            pictures["curves"] = _picture([*ladder, partial(self._curves, rows, None)], rungs=len(scores))
        names = dict.fromkeys(name for row in rows for training in trainings_of(row.runs) for name in training.logged)
        if names:
            pictures["logged"] = _picture([partial(self._curves, rows, name) for name in list(names)[:_MOST_LOGGED]])
        if summary.has_traffic(rows):
            pictures["traffic"] = _picture([partial(self._traffic, rows)])
        return pictures

    def for_a_paper(self, aggregates: list[Aggregate]) -> Iterator[tuple[tuple[str, ...], bytes]]:
        """Yield each figure of one panel, with the words that its file is named by."""

        def ladder(estimates: dict[str, Estimate], title: str) -> bytes:
            return pdf(partial(self._ladder, estimates, title), rungs=len(estimates))

        for sweep in summary.sweeps(self._results):
            declared = dict.fromkeys(name for rows in sweep.points for row in rows for name in row.result.declarations)
            declared.pop("requests", None)  # No method changes it.
            for name in (*_scored(sweep), *declared):
                yield ("sweep", sweep.title, name), pdf(partial(self._sweep, sweep, name))
        for aggregate in aggregates:
            if len(aggregate.settings) > 1:
                yield ("iqm", aggregate.name), ladder(aggregate.iqm, "interquartile mean")
        for setting, rows in summary.rows_by_setting(self._results).items():
            if scores := summary.ranked_scores(rows):
                yield ("scores", setting), ladder(scores, "score")
            if summary.has_curves(rows):
                yield ("curves", setting), pdf(partial(self._curves, rows, None))
            if summary.has_traffic(rows):
                yield ("traffic", setting), pdf(partial(self._traffic, rows))
        for tuning in self._results.tuning:
            found = {values_text(trial.arguments): summary.over_runs(trial.scores) for trial in tuning.trials}
            if tried := {name: estimate for name, estimate in found.items() if estimate}:
                yield ("tuning", tuning.method, tuning.setting), ladder(tried, "validation score")

    def _references(self, rows: list[Row], name: str) -> dict[str, Estimate]:
        known = {each: self._results.reference(rows[0].runs[0], each, name) for each in REFERENCES}
        return {each: Estimate(value, None) for each, value in known.items() if value is not None}

    def _ladder(self, estimates: dict[str, Estimate], title: str, axes: Axes) -> None:
        self._pen.ladder(axes, estimates, f"{title} (random 0, oracle 1)")
        for score, look in enumerate(self._pen.references.values()):
            axes.axvline(score, **look)

    def _profiles(self, aggregate: Aggregate, axes: Axes) -> None:
        scores = [score for by_setting in aggregate.scores.values() for runs in by_setting.values() for score in runs]
        thresholds = np.unique([min(0, *scores) - 0.05, *scores, max(1, *scores) + 0.05]).tolist()
        for method, by_setting in aggregate.scores.items():
            shares = performance_profile(by_setting, thresholds)
            axes.step(thresholds, shares, where="post", **self._pen.look(method, marker=None))
        axes.set(xlabel="score", ylabel="share of runs above that score")

    def _sweep(self, sweep: Sweep, name: str, axes: Axes) -> None:
        values = [rows[0].result.overrides[sweep.key] for rows in sweep.points]
        numbers = _as_numbers(values)
        places = numbers or list(range(len(values)))
        in_order = (sweep.points[index] for index in np.argsort(places))
        points = [{row.method: row.figure(name) for row in rows} | self._references(rows, name) for rows in in_order]
        lines = {method: [each.get(method) for each in points] for point in points for method in point}
        self._pen.sweep(axes, sorted(places), lines)
        if numbers != values or len(values) <= 6:
            axes.set_xticks(places, [wrapped(json.dumps(value).strip('"'), 12) for value in values])
        margin, label = np.ptp(places) / 10, metric_label(name, sweep.points[0][0].result)
        axes.set(xlabel=worded(sweep.key), ylabel=label, xlim=(min(places) - margin, max(places) + margin))

    def _traffic(self, rows: list[Row], axes: Axes) -> None:
        ranked = rows[0].result.ranked
        estimates = {row.method: row.metric(ranked) for row in rows} | self._references(rows, ranked)
        self._pen.against_traffic(axes, estimates, {row.method: row.traffic for row in rows if row.traffic is not None})
        axes.set_ylabel(metric_label(ranked, rows[0].result))

    def _curves(self, rows: list[Row], logged: str | None, axes: Axes) -> None:
        """Draw the ranked metric during training in one setting, or else a logged number."""
        result, runs = rows[0].result, {row.method: trainings_of(row.runs) for row in rows}
        self._pen.curves(axes, runs, logged or result.ranked, logged is not None)
        for name, (value, _) in self._references(rows, result.ranked).items() if logged is None else ():
            axes.axhline(value, label=f"{name} ({result.split})", **self._pen.references[name])


def _picture(panels: list[Panel], rungs: int = 0) -> bytes:
    def draw(*places: Axes) -> None:
        for panel, axes in zip(panels, places, strict=False):
            panel(axes)
        for axes in places[len(panels) :]:
            axes.remove()

    return png(draw, min(len(panels), 3), rungs, rows=-(-len(panels) // 3))


def _scored(sweep: Sweep) -> list[str]:
    return ["score"] * any(rows[0].result.anchors for rows in sweep.points)


def _as_numbers(values: list[Any]) -> list[float]:
    """Return swept values as numbers, if they are numbers or are all in one unit, such as "5%". Otherwise none."""
    if all(type(value) in (int, float) for value in values):
        return values
    found = [re.fullmatch(r"(\d+(?:\.\d+)?) ?(\D*)", str(value)) for value in values]
    parts = [match.groups() for match in found if match]
    return [float(number) for number, _ in parts] if all(found) and len({unit for _, unit in parts}) == 1 else []
