"""The single panels from which a study's plots and figures are made."""

import json
import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from edgemarl.scoring.statistics import Estimate, performance_profile
from edgemarl.studies.drawing import Pen, reaches, worded, wrapped
from edgemarl.studies.results import REFERENCES, StudyResults
from edgemarl.studies.summary import Aggregate, Row, Sweep


class Panels:
    """Each method draws one panel of a study's results, with `random` and the oracle where they are known."""

    def __init__(self, results: StudyResults, for_print: bool = False) -> None:
        self._results, self._pen = results, Pen(results.methods(), for_print)

    def ladder(self, axes: Axes, estimates: dict[str, Estimate], title: str) -> None:
        """Draw a rung for each score."""
        self._pen.ladder(axes, estimates, f"{title} (random 0, oracle 1)")
        for score, look in enumerate(self._pen.references.values()):
            axes.axvline(score, **look)

    def profiles(self, axes: Axes, aggregate: Aggregate) -> None:
        """Draw the performance profiles."""
        scores = [score for by_setting in aggregate.scores.values() for runs in by_setting.values() for score in runs]
        thresholds = np.unique([min(0, *scores) - 0.05, *scores, max(1, *scores) + 0.05]).tolist()
        for method, by_setting in aggregate.scores.items():
            shares = performance_profile(by_setting, thresholds)
            axes.step(thresholds, shares, where="post", **self._pen.look(method, marker=None))
        axes.set(xlabel="score", ylabel="share of runs above that score")

    def sweep(self, axes: Axes, sweep: Sweep, name: str) -> None:
        """Draw the "score" or a metric over one override."""
        values = [rows[0].runs[0].result.overrides[sweep.key] for rows in sweep.points]
        amounts = _amounts(values)
        positions = np.array(amounts or range(len(values)))
        points, places = [sweep.points[index] for index in np.argsort(positions)], np.sort(positions)
        methods = dict.fromkeys(row.method for rows in sweep.points for row in rows if row.method not in REFERENCES)
        # Methods stand slightly apart, so that one's interval does not hide another's.
        shifts = (
            (np.arange(len(methods)) - (len(methods) - 1) / 2) * np.diff(places).min() * 0.15 / max(len(methods), 1)
        )
        for method, shift in zip(methods, shifts, strict=True):
            found = [_estimate(rows, method, name) for rows in points]
            means = [estimate.value for estimate in found]
            axes.errorbar(places + shift, means, reaches(found), elinewidth=0.8, **self._pen.look(method))
        for reference, look in self._pen.references.items():
            known = [self._results.reference(rows[0].runs[0], reference, name) for rows in points]
            if any(value is not None for value in known):
                axes.plot(places, np.array(known, float), label=reference, **look)
        if amounts != values or len(values) <= 6:
            axes.set_xticks(positions, [wrapped(json.dumps(value).strip('"'), 12) for value in values])
        limits = places[[0, -1]] + np.ptp(places) * np.array([-0.1, 0.1])
        axes.set(xlabel=worded(sweep.key), ylabel=worded(name), xlim=limits)

    def traffic(self, axes: Axes, rows: list[Row]) -> None:
        """Draw the ranked metric against the bytes exchanged in one setting."""
        result = rows[0].runs[0].result
        estimates = {row.method: row.metric(result.ranked) for row in rows}
        estimates |= {name: Estimate(getattr(result.anchors, name).mean, None) for name in REFERENCES}
        self._pen.against_traffic(axes, estimates, {row.method: row.traffic for row in rows if row.traffic is not None})
        axes.set_ylabel(worded(result.ranked))

    def curves(self, axes: Axes, rows: list[Row], name: str | None = None) -> None:
        """Draw the ranked metric during training in one setting, or else the logged number `name`."""
        result = rows[0].runs[0].result
        self._pen.curves(axes, {row.method: row.runs for row in rows}, name or result.ranked, name is not None)
        for reference, look in self._pen.references.items() if name is None else ():
            axes.axhline(getattr(result.anchors, reference).mean, label=f"{reference} ({result.split})", **look)


def _amounts(values: list[Any]) -> list[float]:
    """Return swept values as numbers, if they are numbers or are all in one unit, such as "5%". Otherwise none."""
    if all(type(value) in (int, float) for value in values):
        return values
    found = [re.fullmatch(r"(\d+(?:\.\d+)?) ?(\D*)", str(value)) for value in values]
    parts = [match.groups() for match in found if match]
    return [float(number) for number, _ in parts] if all(found) and len({unit for _, unit in parts}) == 1 else []


def _estimate(rows: list[Row], method: str, name: str) -> Estimate:
    """Return a method's figure among one setting's rows. Where there is none, NaN leaves a gap in the line."""
    has_it = (row for row in rows if row.method == method and name in ("score", *row.runs[0].result.metrics))
    return next((row.figure(name) for row in has_it), None) or Estimate(np.nan, None)
