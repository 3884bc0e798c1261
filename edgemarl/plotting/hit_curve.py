"""Draws hit rates against capacity."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from edgemarl.plotting import sheets
from edgemarl.plotting.pen import Pen


def hit_curve(lines: Mapping[str, Sequence[tuple[int, float]]], unit: str, for_print: bool) -> bytes:
    """Return a PDF for print, or else a PNG, with each policy's points of capacity and hit rate."""
    pen = Pen(list(lines), for_print)

    def draw(axes: Axes) -> None:
        for policy, points in lines.items():
            axes.plot(*zip(*sorted(points), strict=True), **pen.look(policy))
        axes.set(xscale="log", xlabel=f"capacity ({unit})", ylabel="hit rate")
        low, high = axes.get_xlim()
        if high < 20 * low:  # The powers of ten alone might leave the axis without a number.
            axes.set_xscale("linear")
        axes.xaxis.set(major_formatter=EngFormatter(sep=""), minor_formatter="")

    return sheets.pdf(draw) if for_print else sheets.png(draw, 1)
