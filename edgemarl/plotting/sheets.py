"""Puts panels and their legend on a picture for the screen, or on a figure for a paper."""

import contextlib
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgemarl.core.canvas import STYLE
from edgemarl.plotting.pen import REFERENCE_LOOKS, wrapped

_COLUMN_INCHES = 3.5
# Publishers refuse Type 3 fonts. STIX comes with matplotlib, and looks like Times.
_PRINT_STYLE = {
    "pdf.fonttype": 42,
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 8,
    "legend.handlelength": 3,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1,
}


def png(draw: Callable[..., None], panels: int, rungs: int = 0, rows: int = 1) -> bytes:
    """Return what `draw` makes of `rows` times `panels` axes, with one legend. Each row has room for `rungs` labels."""
    content, height = io.BytesIO(), rows * max(3.2, 1 + 0.3 * rungs)
    with _styled():
        figure = Figure(figsize=(11, height), dpi=110, layout="constrained")
        draw(*figure.subplots(rows, panels, squeeze=False, gridspec_kw={"wspace": 0.08}).flat)
        legend = _legend(figure)
        figure.set_figheight(max(height, 0.4 + 0.22 * sum(label.count("\n") + 1 for label in legend)))
        if legend:
            figure.legend(legend.values(), legend.keys(), loc="outside right upper")
        figure.savefig(content, format="png")
    return content.getvalue()


def tall_png(draw: Callable[..., None], panels: int) -> bytes:
    """Return what `draw` makes of `panels` axes below each other, in a picture that can be read on a phone."""
    content = io.BytesIO()
    with _styled():
        figure = Figure(figsize=(5.6, 1), dpi=125, layout="constrained")
        draw(*figure.subplots(panels, squeeze=False).flat)
        figure.set_figheight(3 * panels + 0.24 * _legend_above(figure))
        figure.savefig(content, format="png")
    return content.getvalue()


def pdf(draw: Callable[[Axes], None], rungs: int = 0) -> bytes:
    """Return what `draw` makes of one axes, as wide as a journal's column, with the legend above it."""
    content = io.BytesIO()
    with _styled(_PRINT_STYLE):
        figure = Figure(figsize=(_COLUMN_INCHES, 1), layout="constrained")
        draw(figure.subplots())
        figure.set_figheight((0.55 + 0.24 * rungs if rungs else 2.2) + 0.15 * _legend_above(figure))
        figure.savefig(content, format="pdf", metadata={"CreationDate": None})
    return content.getvalue()


@contextlib.contextmanager
def _styled(*changes: dict[str, Any]) -> Iterator[None]:
    # Labels are users' text: a dollar sign is not mathematics, and a letter that the font lacks is no fault.
    with style.context([*STYLE, *changes, {"text.parse_math": False}]), warnings.catch_warnings():  # type: ignore[list-item]
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def _legend(figure: Figure) -> dict[str, Any]:
    found = {
        wrapped(label.strip()): handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    return dict(sorted(found.items(), key=lambda item: item[0].partition(" ")[0] in REFERENCE_LOOKS))


def _legend_above(figure: Figure) -> int:
    """Put the legend above the panels, and return its lines of text."""
    legend = _legend(figure)
    widest = max((len(line) for label in legend for line in label.splitlines()), default=0)
    columns = 3 if widest <= 11 else 2 if widest <= 21 else 1
    if legend:
        figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=columns)
    return max((label.count("\n") + 1 for label in legend), default=0) * -(-len(legend) // columns)
