"""Writes a study's report, plots and exports."""

import re
from collections.abc import Iterator
from pathlib import Path

import jinja2

from edgemarl.files import write_atomically
from edgemarl.scoring.formatting import data_lines, figure, score_text
from edgemarl.studies import summary
from edgemarl.studies.exports import marl_eval_json, tidy_csv
from edgemarl.studies.plan import setting_name
from edgemarl.studies.plots import Plotter
from edgemarl.studies.results import REPORT, StudyResults
from edgemarl.studies.summary import Row

_PLOT_NAME = re.compile(r"\d{3,}-(aggregate|sweep|curves)-[a-z0-9_-]*\.png")


def write_report(results: StudyResults, folder: Path) -> None:
    """Write all that is derived from `results`, in place of what an earlier call derived."""
    write_atomically(folder / "results.csv", tidy_csv(results).encode("utf-8-sig"), overwrite=True)
    write_atomically(folder / "marl_eval.json", marl_eval_json(results), overwrite=True)
    plotter = Plotter(list(dict.fromkeys(method for grid in results.grids for method in grid.methods)))
    settings: dict[str, list[Row]] = {}
    for row in summary.rows(results):
        settings.setdefault(row.setting, []).append(row)
    written: list[str] = []

    def saved(kind: str, title: str, png: bytes) -> str:
        written.append(f"{len(written) + 1:03}-{kind}-{re.sub('[^a-z0-9_]+', '-', title.lower())[:60]}.png")
        write_atomically(folder / "plots" / written[-1], png, overwrite=True)
        return f"plots/{written[-1]}"

    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True).render(
        results=results,
        aggregates=[
            (found, saved("aggregate", found.name, plotter.aggregate(found))) for found in summary.aggregates(results)
        ],
        sweeps=[
            (title, saved("sweep", title, plotter.sweep(key, points)))
            for title, key, points in _sweeps(results, settings)
        ],
        settings=[
            (name, summary.ranked(rows), saved("curves", name, plotter.curves(rows)) if _has_curves(rows) else None)
            for name, rows in settings.items()
        ],
        data_lines=data_lines,
        figure=figure,
        score_text=score_text,
    )
    write_atomically(folder / REPORT, page, overwrite=True)
    for path in (folder / "plots").glob("*.png"):
        if _PLOT_NAME.fullmatch(path.name) and path.name not in written:
            path.unlink()


def _sweeps(results: StudyResults, settings: dict[str, list[Row]]) -> Iterator[tuple[str, str, list[list[Row]]]]:
    """Yield a title, a key and its points, for each swept key at each choice of the task and the other keys."""
    for grid in results.grids:
        for key in grid.swept:
            lines: dict[str, list[list[Row]]] = {}
            for name in grid.settings:
                if rows := [row for row in settings.get(name, []) if row.method in grid.methods]:
                    result = rows[0].runs[0].result
                    fixed = {other: value for other, value in result.overrides.items() if other != key}
                    lines.setdefault(setting_name(result.task, fixed), []).append(rows)
            for rest, points in lines.items():
                if len(points) > 1:
                    yield f"{grid.name}: " * (len(results.grids) > 1) + f"{key} on {rest}", key, points


def _has_curves(rows: list[Row]) -> bool:
    return any(cell.training and cell.training.curve for row in rows for cell in row.runs)
