"""Writes figures and text the same way in the terminal, in pages and in CSV."""

from edgemarl.data.report import ReadReport
from edgemarl.scoring.results import Result

_MOST_SERVERS_SHOWN = 12


def figure(value: float) -> str:
    """Return a metric with about four significant digits."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def figure_text(value: float, interval: tuple[float, float] | None) -> str:
    """Return a metric with its interval."""
    return figure(value) if interval is None else f"{figure(value)} [{figure(interval[0])}, {figure(interval[1])}]"


def score_text(score: float | None, interval: tuple[float, float] | None) -> str:
    """Return a score with its interval."""
    if score is None:
        return "none"
    return f"{score:.3f}" if interval is None else f"{score:.3f} [{interval[0]:.3f}, {interval[1]:.3f}]"


def why_unscored(result: Result) -> str:
    """Return why a result has no score."""
    return "the oracle is no better than random here" if result.anchors else "this family has no oracle"


def extension_text(name: str, digest: str | None) -> str:
    """Return an extension's name, with the hash of its source."""
    return f"the extension {name}" + f" (source {digest})" * bool(digest)


def metric_label(name: str, result: Result) -> str:
    """Return a metric in words, with its unit: "latency (ms per request)" for "latency_ms"."""
    unit, words = getattr(result.declarations.get(name), "unit", ""), name.split("_")
    words = words[:-1] if len(words) > 1 and words[-1] in unit.lower().split()[:1] else words
    return " ".join(words) + f" ({unit})" * bool(unit)


def size_text(count: float) -> str:
    """Return a number of bytes with three significant digits, such as "1.25 MB"."""
    rounded = float(f"{count:.3g}")
    power = min(max(len(str(int(rounded))) - 1, 0) // 3, 4)
    return f"{rounded / 1000**power:g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a cell for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def data_lines(report: ReadReport) -> list[str]:
    """Return what was used of a data file, a line for each reason to drop rows, and where its servers went."""
    columns = ", ".join(f"{role} = {column}" for role, column in report.columns.items())
    dropped = [f"{count:,} dropped: {reason}" for reason, count in report.dropped.items()]
    pairs = [f"{value} = {agent}" for value, agent in report.servers.items()]
    shown = ", ".join(pairs[:_MOST_SERVERS_SHOWN]) + ", ..." * (len(pairs) > _MOST_SERVERS_SHOWN)
    facts = "".join(f"; {name}: {fact}" for name, fact in report.facts.items())
    first = f"{report.file}: {report.rows:,} rows used ({columns}){facts}"
    return [first, *dropped, *[f"servers: {shown}"] * bool(pairs)]
