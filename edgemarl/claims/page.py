"""Writes the ledger as a Markdown page with plots."""

import re
from collections import Counter
from pathlib import Path

import jinja2

from edgemarl.claims.evidence import Evidence
from edgemarl.claims.file import PRESETS
from edgemarl.claims.ledger import REFERENCES, Ledger, Section
from edgemarl.claims.plots import plot
from edgemarl.claims.verdicts import SHARE_OF_PRINTED_GAIN, VERDICT_NAMES
from edgemarl.data.text import read_text
from edgemarl.errors import InputError
from edgemarl.files import write_atomically
from edgemarl.scoring.formatting import figure, figure_text
from edgemarl.scoring.statistics import difference

PAGE, PLOTS = "claims.md", "claims"
_MARK = "<!-- Written by `edgemarl claims`. -->"


def write_page(ledger: Ledger, folder: Path) -> Path:
    """Write the page and its plots into `folder`, in place of an earlier one, and return the page's path."""
    path = folder / PAGE
    earlier = read_text(path) if path.exists() else _MARK
    if not earlier.startswith(_MARK):
        raise InputError(f"{path} was not written by this command; choose another folder with --out")
    plots = {_plot_name(section): plot(section.evidence) for section in ledger.sections}
    for name, content in plots.items():
        write_atomically(folder / name, content, overwrite=True)
    write_atomically(path, page_text(ledger), overwrite=True)
    for name in set(re.findall(rf"\(({PLOTS}/[a-z0-9-]+\.png)\)", earlier)) - plots.keys():
        (folder / name).unlink(missing_ok=True)
    return path


def page_text(ledger: Ledger) -> str:
    """Return the page."""
    papers: dict[str, list[Section]] = {}
    for section in ledger.sections:
        papers.setdefault(section.rows[0].paper, []).append(section)
    template = Path(__file__).with_name("page.md.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["figure"] = figure
    return environment.from_string(template).render(
        mark=_MARK,
        ledger=ledger,
        papers=papers,
        counts={paper: Counter(row.verdict for row in ledger.rows if row.paper == paper) for paper in papers},
        verdicts=VERDICT_NAMES,
        all_references=REFERENCES,
        share=SHARE_OF_PRINTED_GAIN,
        anchor=lambda heading: re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-"),
        plot_name=_plot_name,
        tables=_tables,
        winners=[found for row in ledger.rows if (found := row.deciding())],
        figure_text=figure_text,
    )


def _plot_name(section: Section) -> str:
    row = section.rows[0]
    return f"{PLOTS}/{re.sub('[^a-z0-9]+', '-', f'{row.study} {row.experiment}'.lower())}.png"


def _tables(evidence: Evidence) -> list[list[list[str]]]:
    """Return a table for each metric, or one for all where nothing is swept. Each starts with its heading."""
    experiment = evidence.experiment
    metrics = [*experiment.metrics(*PRESETS), *experiment.also]
    groups = [[metric] for metric in metrics] if evidence.key else [metrics]
    tables = []
    for group in groups:
        columns = [(metric, point) for metric in group for point in evidence.points]
        heading = (
            [f"`{group[0]}` by `{evidence.key}`", *evidence.points]
            if evidence.key
            else ["", *map("`{}`".format, group)]
        )
        lines = [heading]
        for method in evidence.methods:
            if method in experiment.printed and metrics[0] in group:
                printed = [figure(value) for value in experiment.printed[method]]
                lines.append([f"`{method}` in the paper", *printed, *[""] * (len(columns) - len(printed))])
            for preset in PRESETS if evidence.has_presets(method) else PRESETS[1:]:
                found = (evidence.values(method, preset, metric).get(point) for metric, point in columns)
                cells = ["" if values is None else figure_text(*difference(values)) for values in found]
                lines.append([f"`{method}{':paper' * (preset == 'paper')}`", *cells])
        tables.append(lines)
    return tables
