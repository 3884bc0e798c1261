"""The picture of a transient task: what the cache holds, how fresh that is, and which requests hit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from edgemarl.core.canvas import CLOUD, HELD, INK, LOCAL, NEIGHBOUR
from edgemarl.families.transient.kernels import utility
from edgemarl.families.transient.simulator import TransientSimulator

_NARROWEST_LABELLED = 0.018
_MOST_BARS = 100


def draw(figure: Figure, simulator: TransientSimulator) -> None:
    """Draw the cache as a shelf of copies, and below it the latest requests by file."""
    state, metrics = simulator.states[0], simulator.metrics()
    cache_axes, requests_axes = figure.subplots(2, 1, height_ratios=(2, 3))
    _draw_cache(cache_axes, simulator)
    _draw_requests(requests_axes, simulator)
    outcome = "a hit" if state["hit"] else "a miss. Admit it?" if state["admissible"] else "a miss"
    figure.suptitle(
        f"Request {simulator.steps_done:,} of {simulator.episode_steps:,}, at {state['time']:,.1f} s, is for file "
        f"{state['file'] + 1}: {outcome}\nHit rate so far {metrics['hit_rate'][0]:.0%}"
    )


def _draw_cache(axes: Axes, simulator: TransientSimulator) -> None:
    scenario, state = simulator.scenario, simulator.states[0]
    copies = simulator.copies[0, : state["copies"]]
    files = scenario.files[copies["file"]]
    age_shares = (state["time"] - copies["born"]) / files["lifetime"]
    utilities = [utility(scenario.router, *copy) for copy in zip(age_shares, files["importance"], strict=True)]
    order = np.argsort(utilities)
    sizes = files["size"][order]
    middles = np.cumsum(sizes) - sizes / 2
    axes.bar(middles, 1, sizes, color=HELD, edgecolor="white")
    axes.bar(middles, 1 - age_shares[order], sizes, color=NEIGHBOUR, edgecolor="white")
    for middle, size, file in zip(middles, sizes, copies["file"][order], strict=True):
        if size >= _NARROWEST_LABELLED * scenario.capacity:
            axes.text(middle, 1.03, str(file + 1), ha="center", fontsize=8, color=INK)
    axes.set_title("The cache: a block for each file held. Eviction starts at the left (lowest utility)", loc="left")
    axes.set(xlim=(0, scenario.capacity), ylim=(0, 1.18), yticks=(0, 0.5, 1), ylabel="lifetime left")
    axes.set_xlabel(f"space ({state['used'] / scenario.capacity:.0%} in use)")
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_requests(axes: Axes, simulator: TransientSimulator) -> None:
    state, library = simulator.states[0], len(simulator.scenario.files)
    recent = simulator.recent[0, : state["arrivals"]]
    width = -(-library // _MOST_BARS)
    bins, middles = np.arange(0, library + width, width), np.arange(0, library, width) + (width + 1) / 2
    hits, misses = (np.histogram(recent["file"][recent["hit"] == hit], bins)[0] for hit in (1, 0))
    axes.bar(middles, hits, 0.8 * width, color=LOCAL)
    axes.bar(middles, misses, 0.8 * width, bottom=hits, color=CLOUD)
    heights = hits + misses
    top = 1.2 * max(heights.max(), 5)
    latest = axes.scatter(
        state["file"] + 1, heights[state["file"] // width] + 0.05 * top, color=INK, marker="v", label="this request"
    )
    handles = [Patch(color=LOCAL, label="hit"), Patch(color=CLOUD, label="miss"), latest]
    axes.legend(handles=handles, loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3)
    axes.set_title(f"The last {len(recent):,} requests", loc="left")
    label = "file" if simulator.scenario.drift else "file, most popular first"
    axes.set(xlim=(0.3, library + 0.7), ylim=(0, top), xlabel=label, ylabel="requests")
    axes.locator_params(integer=True, nbins=10, steps=(1, 2, 5, 10))
