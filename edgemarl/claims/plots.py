"""The plot of one experiment."""

import functools

from matplotlib.axes import Axes

from edgemarl.claims.evidence import TRAINING, Evidence
from edgemarl.claims.file import PRESET_NAMES, PRESETS, Preset
from edgemarl.core.policies.messages import TRAFFIC
from edgemarl.plotting.pen import REFERENCE_LOOKS, Pen
from edgemarl.plotting.sheets import tall_png
from edgemarl.scoring.statistics import difference
from edgemarl.studies.results import trainings_of


def plot(evidence: Evidence) -> bytes:
    """Return a panel for each metric of the claims, under each preset that the methods have."""
    pen, experiment = Pen([one for one in evidence.methods if one not in REFERENCE_LOOKS]), evidence.experiment
    if TRAFFIC in experiment.also and not experiment.claim:
        return tall_png(functools.partial(_against_traffic, pen, evidence), len(evidence.points))
    presets = PRESETS if any(map(evidence.has_presets, evidence.methods)) else PRESETS[1:]
    panels = [
        (preset, experiment.metrics(preset)[row])
        for row in range(len(experiment.metrics("tuned")))
        for preset in presets
    ]

    def draw(*all_axes: Axes) -> None:
        for axes, (preset, metric) in zip(all_axes, panels, strict=True):
            kind = _sweep if evidence.key else _curves if metric.startswith(TRAINING) else _ladder
            kind(axes, pen, evidence, preset, metric)
            if len(presets) > 1:
                axes.set_title(PRESET_NAMES[preset])

    return tall_png(draw, len(panels))


def _sweep(axes: Axes, pen: Pen, evidence: Evidence, preset: Preset, metric: str) -> None:
    found = {method: evidence.values(method, preset, metric) for method in evidence.methods}
    lines = {
        method: [difference(by_point[point]) if point in by_point else None for point in evidence.points]
        for method, by_point in found.items()
    }
    pen.sweep(axes, range(len(evidence.points)), lines)
    if metric == evidence.experiment.comparisons()[0].metric:
        for method, values in evidence.experiment.printed.items():
            look = pen.look(method, label=f"{method} in the paper", marker="x", markersize=7, linestyle="")
            axes.plot(values, **look)
    axes.set_xticks(range(len(evidence.points)), evidence.points)
    axes.set(xlabel=evidence.key, ylabel=metric.replace("_", " "))


def _against_traffic(pen: Pen, evidence: Evidence, *all_axes: Axes) -> None:
    """Draw each method's metric against its bytes, relative to the first control's baseline on the same episodes."""
    control = evidence.experiment.control[0]
    for axes, point in zip(all_axes, evidence.points, strict=True):
        baseline = evidence.values(control.rivals[0], "tuned", control.metric)[point]
        changes, traffic = {}, {}
        for method in (method for method in evidence.methods if method != "random"):
            values = evidence.values(method, "tuned", control.metric)[point]
            changes[method] = difference(100 * values / baseline.mean(), 100 * baseline / baseline.mean())
            if sent := evidence.values(method, "tuned", TRAFFIC):
                traffic[method] = float(sent[point].mean())
        pen.against_traffic(axes, changes, traffic)
        axes.set(title=f"{point} {evidence.key}", ylabel=f"{control.metric}, % above {control.rivals[0]}")


def _curves(axes: Axes, pen: Pen, evidence: Evidence, preset: Preset, metric: str) -> None:
    runs = {method: evidence.runs(method, preset)[""] for method in evidence.methods}
    pen.curves(axes, {method: trainings_of(cells) for method, cells in runs.items()}, metric.removeprefix(TRAINING))
    for method, cells in runs.items():
        if cells[0].training is None:
            look = REFERENCE_LOOKS.get(method) or pen.look(method, marker=None, linewidth=1)
            axes.axhline(evidence.values(method, preset, metric)[""].mean(), **look).set_label(method)


def _ladder(axes: Axes, pen: Pen, evidence: Evidence, preset: Preset, metric: str) -> None:
    found = {method: difference(evidence.values(method, preset, metric)[""]) for method in evidence.methods}
    for reference in [reference for reference in REFERENCE_LOOKS if reference in found]:
        axes.axvline(found.pop(reference).value, label=reference, **REFERENCE_LOOKS[reference])
    pen.ladder(axes, found, metric.replace("_", " "))
