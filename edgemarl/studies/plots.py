"""The plots of a study's report."""

import json
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from edgemarl.scoring.statistics import Estimate, performance_profile
from edgemarl.studies.drawing import REFERENCE_LOOKS, Pen, png, reaches, wrapped
from edgemarl.studies.summary import Aggregate, Row, ranked


class Plotter:
    """Draws PNG files in which a method always looks the same."""

    def __init__(self, methods: list[str]) -> None:
        self._pen = Pen(methods)

    def aggregate(self, aggregate: Aggregate) -> bytes:
        """Return the interquartile means beside the performance profiles."""

        def draw(means: Axes, profiles: Axes) -> None:
            scores = [
                score for by_setting in aggregate.scores.values() for runs in by_setting.values() for score in runs
            ]
            thresholds = np.unique([min(0, *scores) - 0.05, *scores, max(1, *scores) + 0.05]).tolist()
            self._ladder(means, aggregate.iqm, "interquartile mean of scores")
            for method, by_setting in aggregate.scores.items():
                shares = performance_profile(by_setting, thresholds)
                profiles.step(thresholds, shares, where="post", **self._pen.look(method, marker=None))
            profiles.set(xlabel="score", ylabel="share of runs above that score")

        return png(draw, panels=2, rungs=len(aggregate.iqm))

    def sweep(self, key: str, points: list[list[Row]]) -> bytes:
        """Return the score, the cost and the hit rate over one override. Each point has one setting's rows."""
        results = [rows[0].runs[0].result for rows in points]
        values = [result.overrides[key] for result in results]
        numeric = all(type(value) in (int, float) for value in values)
        positions = np.array(values if numeric else range(len(values)))
        order = np.argsort(positions).tolist()
        methods = dict.fromkeys(row.method for rows in points for row in rows)
        limits = np.quantile(positions, [0, 1]) + np.ptp(positions) * np.array([-0.1, 0.1])
        # Methods stand slightly apart, so that one's interval does not hide another's.
        shifts = (
            (np.arange(len(methods)) - (len(methods) - 1) / 2) * np.diff(positions[order]).min() * 0.15 / len(methods)
        )

        def draw(*panels: Axes) -> None:
            for axes, name in zip(panels, ("score", "cost", "hit_rate"), strict=True):
                for method, shift in zip(methods, shifts, strict=True):
                    found = [_estimate(points[index], method, name) for index in order]
                    means = [estimate.value for estimate in found]
                    axes.errorbar(
                        positions[order] + shift, means, reaches(found), elinewidth=1, **self._pen.look(method)
                    )
                if name == "score":
                    _mark_references(axes.axhline)
                if name == results[0].ranked:
                    for reference, look in REFERENCE_LOOKS.items():
                        means = [getattr(results[index].anchors, reference).mean for index in order]
                        axes.plot(positions[order], means, label=reference, **look)
                if not numeric or len(values) <= 6:
                    axes.set_xticks(positions, [wrapped(json.dumps(value).strip('"'), 12) for value in values])
                axes.set(xlabel=key, ylabel=name.replace("_", " "), xlim=limits)

        return png(draw, panels=3)

    def curves(self, rows: list[Row]) -> bytes:
        """Return one setting's scores, beside the ranked metric during training: the runs' mean and range."""
        result = rows[0].runs[0].result
        scores = {row.method: score for row in ranked(rows) if (score := row.score)}

        def draw(*panels: Axes) -> None:
            axes = panels[-1]
            if scores:
                self._ladder(panels[0], scores, "score")
            self._pen.curves(axes, {row.method: row.runs for row in rows}, result.ranked)
            for reference, look in REFERENCE_LOOKS.items():
                axes.axhline(getattr(result.anchors, reference).mean, label=f"{reference} ({result.split})", **look)

        return png(draw, panels=2 if scores else 1, rungs=len(scores))

    def _ladder(self, axes: Axes, estimates: dict[str, Estimate], title: str) -> None:
        """Draw a rung for each method, between the reference scores."""
        self._pen.ladder(axes, estimates, f"{title} (random 0, oracle 1)")
        _mark_references(axes.axvline)


def _mark_references(line: Callable[..., object]) -> None:
    for score, look in enumerate(REFERENCE_LOOKS.values()):
        line(score, **look)


def _estimate(rows: list[Row], method: str, name: str) -> Estimate:
    """Return a method's figure among one setting's rows. Where there is none, NaN leaves a gap in the line."""
    found = next((row.score if name == "score" else row.metric(name) for row in rows if row.method == method), None)
    return found or Estimate(np.nan, None)
