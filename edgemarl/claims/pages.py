"""Writes the ledger as Markdown: a summary, and a page with plots for each paper."""

import re
from collections import Counter
from pathlib import Path

import jinja2

from edgemarl.claims.evidence import Evidence, learns
from edgemarl.claims.file import PRESET_NAMES
from edgemarl.claims.ledger import Control, Ledger, Section, independent_experiments
from edgemarl.claims.plots import plot
from edgemarl.claims.tables import tables
from edgemarl.claims.verdicts import VERDICT_NAMES
from edgemarl.core.policies.messages import TRAFFIC
from edgemarl.data.text import read_text
from edgemarl.errors import InputError
from edgemarl.files import write_atomically
from edgemarl.scoring.formatting import figure, figure_text, size_text

SUMMARY, PAGES = "claims.md", "claims"
_FEDERATION = "federation"
_MARK = "<!-- Written by `edgemarl claims`. -->"


def write_pages(ledger: Ledger, folder: Path) -> Path:
    """Write the pages and their plots into `folder`, in place of earlier ones, and return the summary's path."""
    texts = page_texts(ledger)
    earlier = {name: read_text(folder / name) for name in texts if (folder / name).exists()}
    for name in (name for name, text in earlier.items() if not text.startswith(_MARK)):
        raise InputError(f"{folder / name} was not written by this command; choose another folder with --out")
    plots = {_plot_name(section): plot(section.evidence) for section in ledger.sections}
    for name, content in plots.items():
        write_atomically(folder / PAGES / name, content, overwrite=True)
    for name, text in texts.items():
        write_atomically(folder / name, text, overwrite=True)
    for name in set(re.findall(rf"\((?:{PAGES}/)?([a-z0-9-]+\.png)\)", "".join(earlier.values()))) - plots.keys():
        (folder / PAGES / name).unlink(missing_ok=True)
    return folder / SUMMARY


def page_texts(ledger: Ledger) -> dict[str, str]:
    """Return each page by its path."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("edgemarl.claims"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    helpers = (figure, figure_text, tables, independent_experiments, _anchor, _page, _plot_name, _sample, _traffic)
    environment.globals |= {helper.__name__.lstrip("_"): helper for helper in helpers}
    environment.globals |= {"mark": _MARK, "verdicts": VERDICT_NAMES, "presets": PRESET_NAMES}
    pages: dict[str, dict[str, list[Section]]] = {}
    for section in ledger.sections:
        pages.setdefault(_page(section.study), {}).setdefault(section.paper, []).append(section)
    papers = {
        paper: sections for page, parts in pages.items() if page != _FEDERATION for paper, sections in parts.items()
    }
    summary = environment.get_template("summary.md.jinja").render(
        ledger=ledger,
        papers=papers,
        counts={paper: Counter(row.verdict for row in ledger.rows if row.paper == paper) for paper in papers},
        winners=[found for row in ledger.rows if (found := row.deciding())],
        federation=[section for section in ledger.sections if section.study == _FEDERATION],
    )
    template = environment.get_template("paper.md.jinja")
    return {SUMMARY: summary} | {
        f"{PAGES}/{page}.md": template.render(
            parts=parts, not_run=[one for one in ledger.not_run if _page(one) == page]
        )
        for page, parts in pages.items()
    }


def _page(study: str) -> str:
    return study.partition("-")[0]


def _anchor(heading: str) -> str:
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def _plot_name(section: Section) -> str:
    return f"{re.sub('[^a-z0-9]+', '-', f'{section.study} {section.evidence.experiment.name}'.lower())}.png"


def _sample(evidence: Evidence) -> str:
    """Return how many runs and episodes stand behind each figure."""
    cells = next(iter(evidence.runs(evidence.experiment.comparisons()[0].method, "tuned").values()))
    episodes = len(cells[0].result.seeds)
    if cells[0].training is None and learns(cells[0]):
        return f"Each figure is from {episodes} test episodes, and each episode starts with untrained learners."
    return f"Each baseline's figure is from {len(cells)} training runs, each scored on {episodes} test episodes."


def _traffic(evidence: Evidence, control: Control, point: str) -> str:
    return size_text(evidence.values(control.compared.method, "tuned", TRAFFIC)[point].mean())
