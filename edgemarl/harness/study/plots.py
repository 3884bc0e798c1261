"""The plots of a study's report."""

import io
import json
import textwrap
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray

from edgemarl.harness.statistics import performance_profile
from edgemarl.harness.study.summary import Aggregate, Estimate, Row, ranked
from edgemarl.sim.canvas import STYLE

# Okabe and Ito's colours, without the yellow. Further methods repeat them with other markers and dashes.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#22303C", "#56B4E9", "#E69F00")
_GREY, _FAINT = "#8A96A3", "#E6EBEF"
_ANCHOR_DASHES = {"random": ":", "oracle": "--"}


class Plotter:
    """Draws PNG files in which a method always looks the same."""

    def __init__(self, methods: list[str]) -> None:
        self._methods = methods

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
                profiles.step(thresholds, shares, where="post", **self._look(method, marker=None))
            profiles.set(xlabel="score", ylabel="share of runs above that score")

        return _png(draw, panels=2, rungs=len(aggregate.iqm))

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
                    axes.errorbar(positions[order] + shift, means, _reaches(found), elinewidth=1, **self._look(method))
                if name == "score":
                    _mark_anchors(axes.axhline)
                if name == results[0].ranked:
                    for anchor, dashes in _ANCHOR_DASHES.items():
                        means = [getattr(results[index].anchors, anchor).mean for index in order]
                        axes.plot(positions[order], means, dashes, color=_GREY, linewidth=1, label=anchor)
                if not numeric or len(values) <= 6:
                    axes.set_xticks(positions, [_wrapped(json.dumps(value).strip('"'), 12) for value in values])
                axes.set(xlabel=key, ylabel=name.replace("_", " "), xlim=limits)

        return _png(draw, panels=3)

    def curves(self, rows: list[Row]) -> bytes:
        """Return one setting's scores, beside the ranked metric during training: the runs' mean and range."""
        result = rows[0].runs[0].result
        scores = {row.method: score for row in ranked(rows) if (score := row.score)}

        def draw(*panels: Axes) -> None:
            axes = panels[-1]
            if scores:
                self._ladder(panels[0], scores, "score")
            for row in rows:
                if curves := [cell.training.curve for cell in row.runs if cell.training and cell.training.curve]:
                    steps, values = _aligned(curves, result.ranked)
                    look = self._look(row.method, markevery=max(len(steps) // 6, 1))
                    axes.plot(steps, values.mean(axis=0), **look)
                    axes.fill_between(steps, values.min(0), values.max(0), color=look["color"], alpha=0.2, linewidth=0)
            for anchor, dashes in _ANCHOR_DASHES.items():
                level = getattr(result.anchors, anchor).mean
                axes.axhline(level, color=_GREY, linestyle=dashes, linewidth=1, label=f"{anchor} ({result.split})")
            axes.set_xlim(left=0)
            axes.locator_params(axis="x", nbins=5)
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.set(xlabel="environment steps", ylabel=f"{result.ranked.replace('_', ' ')} in training")

        return _png(draw, panels=2 if scores else 1, rungs=len(scores))

    def _ladder(self, axes: Axes, estimates: dict[str, Estimate], title: str) -> None:
        """Draw a rung for each method, between the anchors."""
        for position, (method, estimate) in enumerate(estimates.items()):
            look = self._look(method, label=None)
            axes.errorbar(estimate.value, position, xerr=_reaches([estimate]), capsize=3, **look)
        _mark_anchors(axes.axvline)
        axes.set_yticks(range(len(estimates)), [_wrapped(method) for method in estimates])
        axes.set(xlabel=f"{title} (random 0, oracle 1)", ylim=(len(estimates) - 0.5, -0.5))
        axes.grid(axis="y", color=_FAINT)

    def _look(self, method: str, **changes: Any) -> dict[str, Any]:
        number = self._methods.index(method)
        return {
            "label": f" {method}",  # A legend would skip a label that starts with an underscore.
            "color": _COLOURS[number % len(_COLOURS)],
            "marker": "os^vD"[number % 5],
            "markersize": 5,
            "linestyle": ("-", "-.", (0, (5, 1)), (0, (1, 1)))[number // len(_COLOURS) % 4],
        } | changes


def _png(draw: Callable[..., None], panels: int, rungs: int = 0) -> bytes:
    content, height = io.BytesIO(), max(3.2, 1 + 0.3 * rungs)
    # Labels are users' text: a dollar sign is not mathematics, and a letter that the font lacks is no fault.
    with style.context([*STYLE, {"text.parse_math": False}]), warnings.catch_warnings():  # type: ignore[list-item]
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure(figsize=(11, height), dpi=110, layout="constrained")
        draw(*figure.subplots(1, panels, squeeze=False, gridspec_kw={"wspace": 0.08})[0])
        legend = {
            _wrapped(label.strip()): handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.set_figheight(max(height, 0.4 + 0.22 * sum(label.count("\n") + 1 for label in legend)))
        figure.legend(legend.values(), legend.keys(), loc="outside right upper")
        figure.savefig(content, format="png")
    return content.getvalue()


def _mark_anchors(line: Callable[..., object]) -> None:
    for score, dashes in enumerate(_ANCHOR_DASHES.values()):
        line(score, color=_GREY, linestyle=dashes, linewidth=1)


def _estimate(rows: list[Row], method: str, name: str) -> Estimate:
    """Return a method's figure among one setting's rows. Where there is none, NaN leaves a gap in the line."""
    found = next((row.score if name == "score" else row.metric(name) for row in rows if row.method == method), None)
    return found or Estimate(np.nan, None)


def _aligned(curves: list[list[dict[str, float]]], name: str) -> tuple[list[float], NDArray[np.float64]]:
    """Return the steps of the run that stopped first, and each run's values there."""
    steps = [[point["steps"] for point in curve] for curve in curves]
    shared = min(steps, key=max)
    values = [
        np.interp(shared, own, [point[name] for point in curve]) for own, curve in zip(steps, curves, strict=True)
    ]
    return shared, np.array(values)


def _reaches(estimates: list[Estimate]) -> Any:
    return np.abs([np.subtract(interval or (np.nan, np.nan), value) for value, interval in estimates]).T


def _wrapped(text: str, width: int = 26) -> str:
    return textwrap.fill(text, width, max_lines=3)
