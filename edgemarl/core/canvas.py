"""Draws the first episode of any simulator, through its family's viewer."""

import pkgutil
from typing import Any

import numpy as np
from matplotlib import rcsetup, style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from edgemarl.core.family import Family
from edgemarl.core.simulator import Simulator
from edgemarl.errors import InputError

# The viewers' common colours, told apart with any kind of colour vision (Okabe and Ito).
LOCAL, NEIGHBOUR, CLOUD, HELD, INK = "#009E73", "#0072B2", "#D55E00", "#C9D3DC", "#22303C"

# A viewer may also call them "C0" to "C4".
_COLOURS = {"axes.prop_cycle": rcsetup.cycler(color=[LOCAL, NEIGHBOUR, CLOUD, HELD, INK])}
_SIZE = {"figsize": (9.6, 5.6), "dpi": 100, "layout": "constrained"}
STYLE = ["default", {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}]


def frame(family: Family, simulator: Simulator[Any]) -> NDArray[np.uint8]:
    """Return the picture as RGB pixels."""
    if (draw := family.viewer) is None:
        raise InputError(f"the family {family.name} has no viewer, so it cannot be drawn")
    figure = Figure(**_SIZE)  # type: ignore[arg-type]
    canvas = FigureCanvasAgg(figure)
    with style.context([*STYLE, _COLOURS]):  # type: ignore[list-item]
        (pkgutil.resolve_name(draw) if isinstance(draw, str) else draw)(figure, simulator)
        canvas.draw()  # type: ignore[no-untyped-call]
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()  # type: ignore[no-untyped-call]


def show(title: str, pixels: NDArray[np.uint8], seconds: float) -> None:
    """Show a frame in the window called `title`, opening it if need be."""
    from matplotlib import pyplot  # Importing it picks a window system, which frames alone do not need.

    figure = pyplot.figure(title, figsize=_SIZE["figsize"], clear=True)  # type: ignore[arg-type]
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(pixels)
    axes.set_axis_off()
    pyplot.pause(seconds)


def close(title: str) -> None:
    """Close the window called `title`, if it is open."""
    from matplotlib import pyplot

    pyplot.close(title)
