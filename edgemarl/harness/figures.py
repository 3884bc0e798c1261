"""Writes figures and text the same way in the terminal, in pages and in CSV."""


def figure(value: float) -> str:
    """Return a metric with about four significant digits."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def score_text(score: float | None, interval: tuple[float, float] | None) -> str:
    """Return a score with its interval."""
    if score is None:
        return "none"
    return f"{score:.3f}" if interval is None else f"{score:.3f} [{interval[0]:.3f}, {interval[1]:.3f}]"


def as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a cell for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
