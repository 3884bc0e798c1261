"""The picture of a vehicular task: a map of the RSUs, the vehicles, their downloads and their handovers."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from edgemarl.core.canvas import CLOUD, HELD, INK, LOCAL, NEIGHBOUR
from edgemarl.families.vehicular.simulator import VehicularSimulator
from edgemarl.families.vehicular.world import BASE, NOTHING, OWN_CACHE, RSU, rsu_position

_WAITING, _HANDOVER = "#8794A1", "#CC79A7"
_MOST_FILES_NAMED, _MOST_RSUS_LABELLED = 8, 36


def draw(figure: Figure, simulator: VehicularSimulator) -> None:
    """Draw the latest slot on the map, and beside it the legend and where the data has come from so far."""
    metrics = {name: values[0] for name, values in simulator.metrics().items()}
    panels = figure.subplot_mosaic([["map", "key"], ["map", "bars"]], width_ratios=(3, 2), height_ratios=(5, 2))
    _draw_stations(panels["map"], simulator)
    _draw_vehicles(panels["map"], simulator)
    handles = panels["map"].get_legend_handles_labels()[0]
    trail = Line2D([], [], color=HELD, linewidth=2, label="road just driven")
    panels["key"].legend(handles=[*handles, trail], loc="center left", borderaxespad=0, labelspacing=0.8)
    panels["key"].set_axis_off()

    bars = panels["bars"].barh(
        ["from RSUs", "from the base station", "never delivered"],
        [metrics["rsu_mb"], metrics["base_mb"], metrics["undelivered_mb"]],
        color=[NEIGHBOUR, CLOUD, INK],
    )
    panels["bars"].bar_label(bars, fmt="{:,.0f}", padding=3)
    most_mb = simulator.scenario.reference_cost / simulator.scenario.base_price
    panels["bars"].set(xlabel="MB a slot, so far", xlim=(0, most_mb), ylim=(2.6, -0.6))
    figure.suptitle(
        f"Slot {simulator.steps_done} of {simulator.episode_steps}: "
        f"cost per slot {metrics['cost']:,.0f}, hit rate {metrics['hit_rate']:.0%}"
    )


def _xy(points: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    return points[:, 0], points[:, 1]


def _draw_stations(axes: Axes, simulator: VehicularSimulator) -> None:
    world, held = simulator.world, simulator.state.rsu_held[0]
    width, height = world.width_m / 1000, world.height_m / 1000
    axes.vlines(np.linspace(0, width, world.across + 1), 0, height, HELD, "dashed", linewidth=0.8, zorder=0)
    axes.hlines(np.linspace(0, height, world.up + 1), 0, width, HELD, "dashed", linewidth=0.8, zorder=0)
    axes.set(xlabel="km east", ylabel="km north")
    axes.margins(0.01)
    # A long, thin map is stretched, so that its regions stay readable.
    axes.set_box_aspect(np.clip(height / width, 0.8, 1.25))
    centres = np.array([rsu_position(world, rsu) for rsu in range(len(held))]) / 1000
    axes.scatter(
        *_xy(centres), 90, NEIGHBOUR, marker="^", zorder=4, label="roadside unit (RSU), with the files it holds"
    )
    axes.scatter(width / 2, height / 2, 260, CLOUD, marker="*", ec=INK, zorder=4, label="base station, with every file")
    for centre, row in zip(centres, held, strict=True) if len(held) <= _MOST_RSUS_LABELLED else ():
        files = np.flatnonzero(row)
        text = " ".join(map(str, files)) if len(files) <= _MOST_FILES_NAMED else f"{len(files)} files"
        place: dict[str, Any] = {"xytext": (0, -8), "textcoords": "offset points", "ha": "center", "va": "top"}
        box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
        axes.annotate(textwrap.fill(text, 14), centre, color=NEIGHBOUR, size=8, bbox=box, zorder=3, **place)


def _draw_vehicles(axes: Axes, simulator: VehicularSimulator) -> None:
    world, state = simulator.world, simulator.state
    present = state.present[0]
    trails, sources, regions = state.trail_m[0, present], state.source[0, present], state.region[0, present]
    here = trails[:, 0] / 1000
    axes.add_collection(LineCollection(list(trails / 1000), color=HELD, linewidth=2, zorder=1))
    rsus = np.array([rsu_position(world, region) for region in regions]).reshape(-1, 2) / 1000
    base = np.broadcast_to((world.width_m / 2000, world.height_m / 2000), here.shape)
    for source, ends, colour, width in ((RSU, rsus, NEIGHBOUR, 1.6), (BASE, base, CLOUD, 0.7)):
        links = np.stack([here, ends], axis=1)[sources == source]
        axes.add_collection(LineCollection(list(links), color=colour, linewidth=width, zorder=2))
    for source, colour, marker, label in (
        (NOTHING, _WAITING, ".", "vehicle with nothing to fetch"),
        (OWN_CACHE, LOCAL, "D", "found the file in its own cache"),
        (RSU, NEIGHBOUR, "o", "downloading from its RSU"),
        (BASE, CLOUD, "s", "downloading from the base station"),
    ):
        axes.scatter(*_xy(here[sources == source]), 30, colour, marker=marker, zorder=5, label=label)
    crossed = state.handed_over[0, present]
    axes.scatter(*_xy(here[crossed]), 170, "none", ec=_HANDOVER, lw=2, zorder=6, label="handed over to another RSU")
    axes.scatter(*_xy(here[state.gave_up[0, present]]), 70, INK, marker="x", zorder=7, label="missed its deadline")
