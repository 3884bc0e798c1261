"""Draws the panels that plots of results are made of."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray

from edgemarl.scoring.formatting import size_text
from edgemarl.scoring.statistics import Estimate
from edgemarl.training.runs import TrainingSummary

# Okabe and Ito's colours, without the yellow. Further methods repeat them with other markers and dashes.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#22303C", "#56B4E9", "#E69F00")
_GREY, _FAINT = "#8A96A3", "#E6EBEF"
REFERENCE_LOOKS: dict[str, dict[str, Any]] = {
    reference: {"color": _GREY, "linestyle": dashes, "linewidth": 1}
    for reference, dashes in (("random", ":"), ("oracle", "--"))
}

# On paper the references are pale and thick, so that in greyscale no method's dashes can be taken for theirs.
_PRINTED_REFERENCES = {
    reference: {"color": "0.72", "linestyle": dashes, "linewidth": 2, "zorder": 1}
    for reference, dashes in (("random", (0, (1, 1))), ("oracle", "-"))
}
_PRINTED_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (2, 2)))
_PRINTED_MARKERS = "os^vDPX<>*h"
_UNITS = {"ms": "(ms)", "s": "(s)", "mb": "(MB)", "m": "(m)", "kmh": "(km/h)"}


class Pen:
    """Draws methods so that each always looks the same. For print, they also differ without their colours.

    Attributes:
        references: The keyword arguments of the lines of `random` and the oracle.

    """

    def __init__(self, methods: list[str], for_print: bool = False) -> None:
        self._methods, self._for_print = methods, for_print
        self.references: dict[str, dict[str, Any]] = _PRINTED_REFERENCES if for_print else REFERENCE_LOOKS

    def look(self, method: str, **changes: Any) -> dict[str, Any]:
        """Return the keyword arguments of a method's line."""
        number = self._methods.index(method)
        look = {
            "label": f" {method}",  # A legend would skip a label that starts with an underscore.
            "color": _COLOURS[number % len(_COLOURS)],
            "marker": "os^vD"[number % 5],
            "markersize": 5,
            "linestyle": ("-", "-.", (0, (5, 1)), (0, (1, 1)))[number // len(_COLOURS) % 4],
        }
        if self._for_print:
            look |= {
                "marker": _PRINTED_MARKERS[number % len(_PRINTED_MARKERS)],
                "markersize": 4,
                "markerfacecolor": "white" if number % 2 else look["color"],
                "linestyle": _PRINTED_DASHES[number % len(_PRINTED_DASHES)],
            }
        return look | changes

    def ladder(self, axes: Axes, estimates: dict[str, Estimate], title: str) -> None:
        """Draw a rung for each method. Other names, such as those of trials, all look like the first method."""
        for position, (method, estimate) in enumerate(estimates.items()):
            look = self.look(method if method in self._methods else self._methods[0], label=None)
            axes.errorbar(estimate.value, position, xerr=_reaches([estimate]), capsize=3, **look)
        axes.set_yticks(range(len(estimates)), [wrapped(method) for method in estimates])
        axes.set(xlabel=title, ylim=(len(estimates) - 0.5, -0.5))
        axes.grid(axis="y", color=_FAINT)

    def against_traffic(self, axes: Axes, estimates: dict[str, Estimate], traffic: dict[str, float]) -> None:
        """Draw each method at the bytes that it exchanged. One without a count of bytes is a level line."""
        for method, estimate in estimates.items():
            if method in traffic:
                look = self.look(method, linestyle="")
                axes.errorbar(traffic[method], estimate.value, _reaches([estimate]), capsize=3, **look)
            else:
                look = self.references.get(method) or self.look(method, marker=None, linewidth=1)
                axes.axhline(estimate.value, **look).set_label(f" {method}")
        # The axis is logarithmic from the power of 1,000 below the least traffic, and has 0 to the left of that.
        powers = [int(np.log10(count) // 3) for count in traffic.values() if count >= 1] or [0]
        ticks = [0, *(1000.0**power for power in range(min(powers), max(powers) + 2))]
        axes.set_xscale("symlog", linthresh=ticks[1], linscale=2.5)
        axes.set_xticks(ticks, list(map(size_text, ticks)))
        axes.set(xlim=(-ticks[1] / 4, 2 * ticks[-1]), xlabel="bytes exchanged")

    def sweep(self, axes: Axes, places: Sequence[float], lines: dict[str, list[Estimate | None]]) -> None:
        """Draw each method's figure at each of the rising `places`. Where it has none, its line has a gap."""
        methods = [method for method in lines if method not in self.references]
        # Methods stand slightly apart, so that one's interval does not hide another's.
        step = min(np.diff(places), default=1) * 0.15 / max(len(methods), 1)
        for method, line in lines.items():
            found = [estimate or Estimate(np.nan, None) for estimate in line]
            means = [estimate.value for estimate in found]
            if any(line) and method in self.references:
                axes.plot(places, means, label=method, **self.references[method])
            elif any(line):
                shifted = np.add(places, step * (methods.index(method) - (len(methods) - 1) / 2))
                axes.errorbar(shifted, means, _reaches(found), elinewidth=0.8, **self.look(method))

    def curves(self, axes: Axes, runs: dict[str, list[TrainingSummary]], metric: str, logged: bool = False) -> None:
        """Draw a metric or a logged number during each method's training: the runs' mean and range."""
        for method, trainings in runs.items():
            if curves := [curve for each in trainings if (curve := each.logged.get(metric) if logged else each.curve)]:
                steps, values = _aligned(curves, metric)
                look = self.look(method, markevery=max(len(steps) // 6, 1))
                axes.plot(steps, values.mean(axis=0), **look)
                axes.fill_between(steps, values.min(0), values.max(0), color=look["color"], alpha=0.2, linewidth=0)
                if len(steps) == 1:  # A band of one point has no width.
                    axes.vlines(steps, values.min(), values.max(), color=look["color"], alpha=0.4)
        axes.set_xlim(left=0)
        axes.locator_params(axis="x", nbins=5)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.set(
            xlabel="environment steps", ylabel=f"{metric}, as logged" if logged else f"{worded(metric)} in training"
        )


def _aligned(curves: list[list[dict[str, float]]], name: str) -> tuple[list[float], NDArray[np.float64]]:
    """Return the steps of the run that stopped first, and each run's values there."""
    steps = [[point["steps"] for point in curve] for curve in curves]
    shared = min(steps, key=max)
    values = [
        np.interp(shared, own, [point[name] for point in curve]) for own, curve in zip(steps, curves, strict=True)
    ]
    return shared, np.array(values)


def _reaches(estimates: list[Estimate]) -> Any:
    """Return how far the intervals reach down and up, as `errorbar` takes them."""
    return np.abs([np.subtract(interval or (np.nan, np.nan), value) for value, interval in estimates]).T


def worded(name: str) -> str:
    """Return "latency (ms)" for "latency_ms"."""
    *words, last = name.split("_")
    return " ".join([*words, _UNITS.get(last, last) if words else last])


def wrapped(text: str, width: int = 26) -> str:
    """Return a label in at most three lines."""
    return textwrap.fill(text, width, max_lines=3)
