"""The picture of a selection task: the latest step's traffic, and what each server holds and has served."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from edgemarl.core.canvas import CLOUD, HELD, INK, LOCAL, NEIGHBOUR
from edgemarl.core.simulator import ratio
from edgemarl.families.selection import state
from edgemarl.families.selection.simulator import SelectionSimulator

_SOURCES = {"its own cache": LOCAL, "another server": NEIGHBOUR, "the cloud (a miss)": CLOUD}
_ONLY_COPY = "#6B7C8C"
_MOST_LABELS = 25


def draw(figure: Figure, simulator: SelectionSimulator) -> None:
    """Draw the servers in a ring around the cloud, and beside it two bars for each server."""
    servers = simulator.state.servers[0]
    metrics = {name: values[0] for name, values in simulator.metrics().items()}
    ring_axes, served_axes, cache_axes = figure.subplots(1, 3, width_ratios=(2.3, 1, 1))
    _draw_step(ring_axes, servers)

    served = np.stack([servers[field] for field in ("local_hits", "neighbour_hits", "misses")])
    _draw_bars(served_axes, "Requests so far,\nserved by", _SOURCES, ratio(served, served.sum(axis=0)))
    contents = {"the only copy of a file": _ONLY_COPY, "a file also held elsewhere": HELD}
    _draw_bars(cache_axes, "Cache space,\ntaken by", contents, _space_taken(simulator))
    served_axes.set_ylabel("server")
    figure.suptitle(
        f"Step {simulator.steps_done:,} of {simulator.episode_steps:,}: "
        f"cost per request {metrics['cost']:,.2f}, hit rate {metrics['hit_rate']:.0%}"
    )


def _draw_step(axes: Axes, servers: NDArray[Any]) -> None:
    count = len(servers)
    angles = 2 * np.pi * np.arange(count) / count
    x, y = np.sin(angles), np.cos(angles)
    places = np.stack([x, y], axis=1)
    width = min(28, 560 / count)

    def arrow(start: Any, end: Any, colour: str, gap: float, **style: Any) -> None:
        shape = {"arrowstyle": "-|>", "color": colour, "lw": 1.6, "shrinkA": gap, "shrinkB": width / 2 + 2}
        axes.annotate("", end, start, arrowprops=shape | style, zorder=1)

    def arc(start: Any, end: Any, colour: str, bend: float, **style: Any) -> None:
        """Bend a short arrow inwards, clear of the servers on its way, and a long one outwards, clear of the cloud."""
        clockwise, short = start[0] * end[1] < start[1] * end[0], start @ end > 0
        bend = bend if clockwise == short else -bend
        arrow(start, end, colour, width / 2, connectionstyle=f"arc3,rad={bend}", **style)

    colours = []
    for server, (source, target) in enumerate(zip(servers["source"], servers["target"], strict=True)):
        colours.append({state.NONE: "white", state.CLOUD: CLOUD, server: LOCAL}.get(source, NEIGHBOUR))
        if source == state.CLOUD:
            arrow((0, 0), places[server], CLOUD, 26)
        elif source not in (state.NONE, server):
            arc(places[source], places[server], NEIGHBOUR, 0.3)
        if target not in (state.NONE, server):
            arc(places[server], places[target], INK, 0.2, ls=":", lw=1.2)
        if count <= _MOST_LABELS:
            ink = INK if source == state.NONE else "white"
            axes.text(x[server], y[server], str(server), color=ink, ha="center", va="center", weight="bold", zorder=3)
    axes.scatter(x, y, s=width**2, c=colours, edgecolors=INK, zorder=2)
    written = servers["target"][servers["target"] != state.NONE]
    axes.scatter(1.2 * x[written], 1.2 * y[written], s=width**2 / 6, c=INK, marker="P")
    axes.text(0, 0, "cloud", ha="center", va="center", bbox={"boxstyle": "circle,pad=0.6", "fc": "white", "ec": CLOUD})

    axes.set(title="This step: where each server's request came from", xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect=1)
    axes.set_axis_off()
    fills = {f"from {source}": colour for source, colour in _SOURCES.items()} | {"no request": "white"}
    handles = [Line2D([], [], ls="", marker="o", ms=10, mfc=fill, mec=INK, label=name) for name, fill in fills.items()]
    handles.append(Line2D([], [], ls="", marker="P", ms=9, color=INK, label="a copy is written here"))
    handles.append(Line2D([], [], ls=":", color=INK, label="a copy is sent"))
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)


def _draw_bars(axes: Axes, title: str, colours: dict[str, str], shares: NDArray[np.float64]) -> None:
    rows = range(shares.shape[1])
    for colour, widths, ends in zip(colours.values(), shares, shares.cumsum(axis=0), strict=True):
        axes.barh(rows, widths, 0.7, left=ends - widths, color=colour)
    axes.set(title=title, xlim=(0, 1), xticks=(0, 0.5, 1), ylim=(len(rows) - 0.5, -0.5))
    axes.set_yticks(rows[:: 1 + len(rows) // (_MOST_LABELS + 1)])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    handles = [Patch(color=colour, label=label) for label, colour in colours.items()]
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.07), handlelength=1)


def _space_taken(simulator: SelectionSimulator) -> NDArray[np.float64]:
    """Return the share of each cache that only copies take, and the share that the others do."""
    capacity = simulator.scenario.network.capacity
    copies = simulator.state.copies[0, len(capacity) : simulator.state.episodes["records"][0]]
    copies = copies[copies["server"] != state.NONE]
    alone = np.bincount(copies["file"])[copies["file"]] == 1
    taken = [np.bincount(copies["server"], copies["size"] * chosen, len(capacity)) for chosen in (alone, ~alone)]
    return ratio(np.array(taken), capacity)
