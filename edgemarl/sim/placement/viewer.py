"""The picture of a placement task: who holds what, and where the latest requests were served from."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from edgemarl.sim.canvas import CLOUD, HELD, INK, LOCAL, NEIGHBOUR
from edgemarl.sim.placement.simulator import PlacementSimulator


def draw(figure: Figure, simulator: PlacementSimulator) -> None:
    """Draw one row a server: its cache along the files, its requests on top, and its hit rate beside."""
    scenario, held = simulator.scenario, simulator.caches.held[0].astype(bool)
    metrics = {name: values[0] for name, values in simulator.metrics().items()}
    agents = simulator.agent_types["server"].agents
    files_axes, rate_axes = figure.subplots(1, 2, sharey=True, width_ratios=(6, 1))

    # The blank rows between servers keep their caches apart.
    stripes = np.zeros((len(held), 8, scenario.files), bool)
    stripes[:, 1:-1] = held[:, None]
    extent = (-0.5, scenario.files - 0.5, len(held) - 0.5, -0.5)
    colours = ListedColormap(["white", HELD])
    files_axes.imshow(np.concatenate(stripes), cmap=colours, vmin=0, vmax=1, aspect="auto", extent=extent)

    asked = simulator.demand.files[0] >= 0
    files, servers = simulator.demand.files[0, asked], simulator.demand.servers[0, asked]
    local = held[servers, files]
    in_reach = (np.isfinite(scenario.network.price[servers]) & held[:, files].T).any(axis=1)
    handles: list[object] = [Patch(color=HELD, label="file held")]
    for chosen, colour, marker, offset, label in (
        (local, LOCAL, "o", -0.2, "request served here"),
        (in_reach & ~local, NEIGHBOUR, "s", 0.0, "by a neighbour"),
        (~in_reach, CLOUD, "x", 0.2, "by the cloud (a miss)"),
    ):
        size = np.clip(150 / len(held), 6, 40)
        handles.append(
            files_axes.scatter(files[chosen], servers[chosen] + offset, size, colour, marker=marker, label=label)
        )
    named = range(0, len(agents), 1 + len(agents) // 26)
    files_axes.set(xlabel="file", yticks=named, yticklabels=[agents[server] for server in named])
    files_axes.xaxis.set_major_locator(MaxNLocator(integer=True))

    rate_axes.barh(range(len(agents)), [metrics[f"hit_rate_{agent}"] for agent in agents], 0.6, color=INK)
    rate_axes.set(xlim=(0, 1), xticks=(0, 0.5, 1), xlabel="hit rate so far")
    rate_axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    figure.suptitle(
        f"Slot {simulator.steps_done} of {simulator.episode_steps}: "
        f"cost per {scenario.cost_per} {metrics['cost']:,.2f}, hit rate {metrics['hit_rate']:.0%}"
    )
