"""Draws a request log: the popularity of its objects, and its requests over time."""

import numpy as np
from matplotlib.axes import Axes

from edgemarl.data.logs import fit_zipf
from edgemarl.data.records import Trace
from edgemarl.data.report import time_unit
from edgemarl.plotting.sheets import png

_BINS = 100


def trace_picture(trace: Trace) -> bytes:
    """Return a PNG with both panels, or with the popularity alone if the log has no times."""
    counts = -np.sort(-np.bincount(trace.objects))
    exponent, first = fit_zipf(counts)
    ranks = np.unique(np.geomspace(1, len(counts), 2000).round().astype(int))

    def draw(left: Axes, right: Axes | None = None) -> None:
        left.loglog(ranks, counts[ranks - 1], ".", label="objects")
        left.loglog(ranks, first * ranks**-exponent, label=f"Zipf law with exponent {exponent:.2f}")
        left.set(xlabel="rank of the object", ylabel="requests", title="Popularity")
        for axis in (left.xaxis, left.yaxis):  # The usual labels are mathematics, which the sheet switches off.
            axis.set(major_formatter="{x:,g}", minor_formatter="")
        if right and trace.times is not None:
            elapsed = (trace.times - trace.times[0]).astype(np.float64)
            unit, length = time_unit(elapsed[-1]) if trace.in_seconds else ("the log's unit", 1)
            moments = np.unique(elapsed)
            # Bars of whole periods show no gaps or peaks that the log does not have.
            step = np.diff(moments).min(initial=elapsed[-1] or 1)
            width = step * np.ceil((elapsed[-1] + step) / step / _BINS)
            heights = np.bincount((elapsed / width + 1e-9).astype(int))
            right.stairs(heights, np.arange(len(heights) + 1) * width / length, fill=True)
            right.set(xlabel=f"time ({unit})", ylabel="requests in each bar", title="Requests over time")

    return png(draw, 1 + (trace.times is not None))
