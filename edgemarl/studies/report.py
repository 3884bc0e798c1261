"""Writes a study's report, and all else that is derived from its results."""

import itertools
import re
from collections.abc import Callable
from pathlib import Path

import jinja2

from edgemarl.audit.report import constant_beside
from edgemarl.scoring import formatting
from edgemarl.studies import summary
from edgemarl.studies.derived import DerivedFiles, FileNames, policy_copies
from edgemarl.studies.exports import marl_eval_json, tidy_csv
from edgemarl.studies.figures import Figures
from edgemarl.studies.plan import values_text
from edgemarl.studies.results import REPORT, StudyResults
from edgemarl.studies.tables import tables


def write_report(results: StudyResults, folder: Path, say: Callable[[str], None] = lambda line: None) -> None:
    """Write all that is derived from `results`, in place of what an earlier call derived."""
    files = DerivedFiles(folder, say)
    files.write("results.csv", tidy_csv(results).encode("utf-8-sig"))
    files.write("marl_eval.json", marl_eval_json(results))
    aggregates = summary.aggregates(results)
    for *_, originals in policy_copies(results, folder):
        for name, original in originals.items():
            files.write(name, original.read_bytes())
    table_names, figure_names = FileNames(), FileNames()
    for_papers = [files.write(f"tables/{table_names(*words)}.tex", text) for words, text in tables(results, aggregates)]
    for words, content in Figures(results, for_print=True).for_a_paper(aggregates):
        for_papers.append(files.write(f"figures/{figure_names(*words)}.pdf", content))
    figures, numbers = Figures(results), itertools.count(1)

    def saved(kind: str, title: str, png: bytes) -> str:
        return files.write(f"plots/{next(numbers):03}-{kind}-{re.sub('[^a-z0-9_]+', '-', title.lower())[:60]}.png", png)

    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True).render(
        results=results,
        aggregates=[(found, saved("aggregate", found.name, figures.of_aggregate(found))) for found in aggregates],
        sweeps=[
            (sweep.title, saved("sweep", sweep.title, figures.of_sweep(sweep))) for sweep in summary.sweeps(results)
        ],
        settings=[
            (name, summary.ranked(rows), {key: saved(key, name, png) for key, png in figures.of_setting(rows).items()})
            for name, rows in summary.rows_by_setting(results).items()
        ],
        for_papers=for_papers,
        **{each.__name__: each for each in (constant_beside, values_text, summary.over_runs, summary.warnings_of)},
        **vars(formatting),
    )
    files.write(REPORT, page)
    files.finish()
