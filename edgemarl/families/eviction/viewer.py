"""The picture of an eviction task: the way of the latest request through the tree, and where the others were served."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgemarl.families.eviction.simulator import EvictionSimulator
from edgemarl.families.eviction.tree import ORIGIN

_AT_LEAF, _ABOVE, _AT_ORIGIN, _PALE, _INK = (f"C{number}" for number in range(5))
_MOST_REQUESTS = 3000
_MOST_LABELLED = 8


def draw(figure: Figure, simulator: EvictionSimulator) -> None:
    """Draw the tree on the left, and the latest requests by object on the right."""
    tree_axes, request_axes = figure.subplots(1, 2, width_ratios=(2, 3))
    arrived = min(simulator.steps_done + 1, simulator.episode_steps)
    _draw_tree(tree_axes, simulator, arrived)
    _draw_requests(request_axes, simulator, arrived)
    metrics, served = simulator.metrics(), simulator.served[0, arrived - 1]
    so_far = f"Hit rate so far {metrics['hit_rate'][0]:.0%}, latency {metrics['latency_ms'][0]:.1f} ms"
    figure.suptitle(
        f"Request {arrived:,} of {simulator.episode_steps:,} is served by "
        f"{'the origin' if served == ORIGIN else f'cache {served}'}\n"
        f"{so_far if metrics['requests'][0] else 'The warm-up is not scored'}"
    )


def _draw_tree(axes: Axes, simulator: EvictionSimulator, arrived: int) -> None:
    tree, served = simulator.scenario.tree, simulator.served[0, :arrived]
    leaves = sorted(tree.leaves, key=lambda leaf: tree.paths[leaf][::-1])
    # The last place is the origin's, which `ORIGIN` indexes.
    xs = [np.flatnonzero(np.isin(leaves, tree.under(cache))).mean() for cache in range(len(tree.parents))]
    xs, ys = [*xs, (len(leaves) - 1) / 2], [-len(path) for path in (*tree.paths, [])]
    passed = set(tree.paths[simulator.requests.leaves[0, arrived - 1]]) - set([*tree.paths, []][served[-1]])
    for cache, parent in enumerate(tree.parents):
        color, width = (_INK, 3) if cache in passed else (_PALE, 1.5)
        axes.plot([xs[cache], xs[parent]], [ys[cache], ys[parent]], color=color, linewidth=width, zorder=1)
    for place in range(ORIGIN, len(tree.parents)):
        color = _AT_ORIGIN if place == ORIGIN else _AT_LEAF if place in leaves else _ABOVE
        edge = _INK if place == served[-1] else color
        axes.scatter(xs[place], ys[place], 1200 / max(len(leaves), 4), color, marker="s", edgecolors=edge, lw=3)
        if len(leaves) <= _MOST_LABELLED:
            label = f"{'origin' if place == ORIGIN else f'cache {place}'}\n{np.mean(served == place):.0%}"
            backing = {"facecolor": "white", "linewidth": 0, "pad": 1}
            where = {"xytext": (0, -14), "textcoords": "offset points", "ha": "center", "va": "top"}
            axes.annotate(label, (xs[place], ys[place]), fontsize=9, bbox=backing, **where)  # type: ignore[arg-type]
    axes.set(xlim=(-0.6, len(leaves) - 0.4), ylim=(min(ys) - 0.5, 0.3), title="Share of the requests served")
    axes.set_axis_off()


def _draw_requests(axes: Axes, simulator: EvictionSimulator, arrived: int) -> None:
    steps = np.arange(max(arrived - _MOST_REQUESTS, 0), arrived)
    objects, leaves = simulator.requests.objects[0, steps], simulator.requests.leaves[0, steps]
    served, (_, numbers, counts) = (
        simulator.served[0, steps],
        np.unique(objects, return_inverse=True, return_counts=True),
    )
    # Ties are broken at random. In the order of the objects' numbers, they would look like a trend.
    ranks = 1 + np.argsort(np.argsort(np.random.default_rng(0).random(len(counts)) - counts))[numbers]
    kinds = np.where(served == ORIGIN, _AT_ORIGIN, np.where(served == leaves, _AT_LEAF, _ABOVE))
    for color, label in ((_AT_LEAF, "at its leaf"), (_ABOVE, "higher up"), (_AT_ORIGIN, "by the origin")):
        if color != _ABOVE or len(simulator.scenario.tree.leaves) < len(simulator.scenario.parents):
            axes.scatter(steps[kinds == color] + 1, ranks[kinds == color], 5, color, label=f"served {label}")
    axes.set(xlabel="request", ylabel="rank of the object among these requests", yscale="log")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, markerscale=3, columnspacing=0.5)
