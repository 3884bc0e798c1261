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

from edgemarl.harness.statistics import performance_profile
from edgemarl.harness.study.summary import Aggregate, Estimate, Row
from edgemarl.sim.canvas import STYLE

# Okabe and Ito's colours, without the yellow. Further methods repeat them with other markers and dashes.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#22303C")
_GREY = "#8A96A3"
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
            for position, (method, estimate) in enumerate(aggregate.iqm.items()):
                means.errorbar(
                    estimate.value, position, xerr=_reaches([estimate]), capsize=3, **self._look(method, label=None)
                )
                shares = performance_profile(aggregate.scores[method], thresholds)
                profiles.step(thresholds, shares, where="post", **self._look(method, marker=None))
            for name, value in (("random", 0), ("oracle", 1)):
                means.axvline(value, color=_GREY, linestyle=_ANCHOR_DASHES[name], linewidth=1)
            means.set_yticks(range(len(aggregate.iqm)), [_wrapped(method) for method in aggregate.iqm])
            means.set(xlabel="interquartile mean of scores (random 0, oracle 1)", ylim=(len(aggregate.iqm) - 0.5, -0.5))
            profiles.set(xlabel="score", ylabel="share of runs above that score")

        return _png(draw, panels=2, height=max(3.2, 1 + 0.3 * len(aggregate.iqm)))

    def sweep(self, key: str, points: list[list[Row]]) -> bytes:
        """Return the score, the cost and the hit rate over one override. Each point has one setting's rows."""
        results = [rows[0].runs[0].result for rows in points]
        values = [result.overrides[key] for result in results]
        numeric = all(type(value) in (int, float) for value in values)
        positions = np.array(values if numeric else range(len(values)))
        order = np.argsort(positions).tolist()
        methods = dict.fromkeys(row.method for rows in points for row in rows)

        def draw(*panels: Axes) -> None:
            for axes, name in zip(panels, ("score", "cost", "hit_rate"), strict=True):
                for method in methods:
                    found = [_estimate(points[index], method, name) for index in order]
                    means = [estimate.value for estimate in found]
                    axes.errorbar(positions[order], means, _reaches(found), capsize=3, **self._look(method))
                if name == results[0].ranked:
                    for anchor, dashes in _ANCHOR_DASHES.items():
                        means = [getattr(results[index].anchors, anchor).mean for index in order]
                        axes.plot(positions[order], means, dashes, color=_GREY, label=anchor)
                if not numeric or len(values) <= 6:
                    axes.set_xticks(positions, [_wrapped(json.dumps(value).strip('"'), 12) for value in values])
                axes.set(xlabel=key, ylabel=name.replace("_", " "))

        return _png(draw, panels=3)

    def curves(self, rows: list[Row]) -> bytes:
        """Return the ranked metric during each training run in one setting."""
        result = rows[0].runs[0].result

        def draw(axes: Axes) -> None:
            for row in rows:
                for curve in (cell.training.curve for cell in row.runs if cell.training and cell.training.curve):
                    look = self._look(row.method, linewidth=1, markersize=3, markevery=0.2)
                    axes.plot([point["steps"] for point in curve], [point[result.ranked] for point in curve], **look)
            for anchor, dashes in _ANCHOR_DASHES.items():
                level = getattr(result.anchors, anchor).mean
                axes.axhline(level, color=_GREY, linestyle=dashes, label=f"{anchor} ({result.split} episodes)")
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.set(xlabel="environment steps", ylabel=f"{result.ranked.replace('_', ' ')} in training episodes")

        return _png(draw, panels=1)

    def _look(self, method: str, **changes: Any) -> dict[str, Any]:
        number = self._methods.index(method)
        return {
            "label": f" {method}",  # A legend would skip a label that starts with an underscore.
            "color": _COLOURS[number % len(_COLOURS)],
            "marker": "os^vD"[number % 5],
            "markersize": 5,
            "linestyle": ("-", "-.", (0, (5, 1)), (0, (1, 1)))[number // len(_COLOURS) % 4],
        } | changes


def _png(draw: Callable[..., None], panels: int, height: float = 3.2) -> bytes:
    content = io.BytesIO()
    # Labels are users' text: a dollar sign is not mathematics, and a letter that the font lacks is no fault.
    with style.context([*STYLE, {"text.parse_math": False}]), warnings.catch_warnings():  # type: ignore[list-item]
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure(figsize=(11, height), dpi=110, layout="constrained")
        draw(*figure.subplots(1, panels, squeeze=False)[0])
        legend = {
            _wrapped(label.strip()): handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.set_figheight(max(height, 0.4 + 0.22 * sum(label.count("\n") + 1 for label in legend)))
        figure.legend(legend.values(), legend.keys(), loc="outside right upper")
        figure.savefig(content, format="png")
    return content.getvalue()


def _estimate(rows: list[Row], method: str, name: str) -> Estimate:
    """Return a method's figure among one setting's rows. Where there is none, NaN leaves a gap in the line."""
    found = next((row.score if name == "score" else row.metric(name) for row in rows if row.method == method), None)
    return found or Estimate(np.nan, None)


def _reaches(estimates: list[Estimate]) -> Any:
    return np.abs([np.subtract(interval or (np.nan, np.nan), value) for value, interval in estimates]).T


def _wrapped(text: str, width: int = 26) -> str:
    return textwrap.fill(text, width, max_lines=3)
