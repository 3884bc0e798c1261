"""Writes a study's report, and all else that is derived from its results."""

import re
from collections.abc import Iterator
from pathlib import Path

import jinja2

from edgemarl.files import write_atomically
from edgemarl.scoring.formatting import data_lines, figure, score_text, size_text
from edgemarl.studies import summary
from edgemarl.studies.derived import FileNames, policy_copies, replace_derived
from edgemarl.studies.exports import marl_eval_json, tidy_csv
from edgemarl.studies.figures import figures
from edgemarl.studies.plan import values_text
from edgemarl.studies.plots import Plotter
from edgemarl.studies.results import REPORT, StudyResults
from edgemarl.studies.tables import tables

_PLOT_NAME = re.compile(r"\d{3,}-(aggregate|sweep|curves|logged|traffic)-[a-z0-9_-]*\.png")


def write_report(results: StudyResults, folder: Path) -> None:
    """Write all that is derived from `results`, in place of what an earlier call derived."""
    write_atomically(folder / "results.csv", tidy_csv(results).encode("utf-8-sig"), overwrite=True)
    write_atomically(folder / "marl_eval.json", marl_eval_json(results), overwrite=True)
    aggregates = summary.aggregates(results)
    derived = replace_derived(folder, _named_files(results, aggregates, folder))
    plotter = Plotter(results)
    written: list[str] = []

    def saved(kind: str, title: str, png: bytes | None) -> str | None:
        if png is None:
            return None
        written.append(f"{len(written) + 1:03}-{kind}-{re.sub('[^a-z0-9_]+', '-', title.lower())[:60]}.png")
        write_atomically(folder / "plots" / written[-1], png, overwrite=True)
        return f"plots/{written[-1]}"

    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True).render(
        results=results,
        aggregates=[(found, saved("aggregate", found.name, plotter.aggregate(found))) for found in aggregates],
        sweeps=[(sweep.title, saved("sweep", sweep.title, plotter.sweep(sweep))) for sweep in summary.sweeps(results)],
        settings=[
            (
                name,
                summary.ranked(rows),
                saved("curves", name, plotter.curves(rows)),
                saved("logged", name, plotter.logged(rows)),
                saved("traffic", name, plotter.traffic(rows)),
            )
            for name, rows in summary.rows_by_setting(results).items()
        ],
        for_papers=[name for name in derived if not name.startswith("policies/")],
        data_lines=data_lines,
        figure=figure,
        over_runs=summary.over_runs,
        score_text=score_text,
        size_text=size_text,
        values_text=values_text,
    )
    write_atomically(folder / REPORT, page, overwrite=True)
    for path in (folder / "plots").glob("*.png"):
        if _PLOT_NAME.fullmatch(path.name) and path.name not in written:
            path.unlink()


def _named_files(
    results: StudyResults, aggregates: list[summary.Aggregate], folder: Path
) -> Iterator[tuple[str, str | bytes]]:
    for *_, files in policy_copies(results, folder):
        yield from ((name, original.read_bytes()) for name, original in files.items())
    table_names, figure_names = FileNames(), FileNames()
    yield from ((f"tables/{table_names(*words)}.tex", text) for words, text in tables(results, aggregates))
    yield from ((f"figures/{figure_names(*words)}.pdf", content) for words, content in figures(results, aggregates))
