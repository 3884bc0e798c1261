"""The `study` command."""

from pathlib import Path
from typing import Annotated

import typer

from edgemarl.cli.output import console, note, table
from edgemarl.scoring.formatting import data_lines, figure_text, score_text, size_text
from edgemarl.studies import summary
from edgemarl.studies.expansion import check_training, plan_study
from edgemarl.studies.plan import Plan, values_text
from edgemarl.studies.results import REPORT, StudyResults
from edgemarl.studies.running import default_study_folder, finished_jobs, where_to_run
from edgemarl.studies.tracking import tracked_study
from edgemarl.studies.tuning import settle, tune


def study(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The study. It runs any Python files it names.")],
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes. [default: one a core]")] = None,
    ray: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use a running Ray cluster instead: HOST:PORT, or auto.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The study's folder. [default: runs/studies/FILE]")
    ] = None,
    wandb: Annotated[bool, typer.Option("--wandb", help="Log each cell and a summary to Weights & Biases.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the file and list its jobs. Of its code, only plugins are run.")
    ] = False,
) -> None:
    """Run a grid of tasks, overrides, methods and seeds, and write a report. Repeat it to do what is missing."""
    place = where_to_run(workers, ray, "--")
    plan, folder = plan_study(file), out or default_study_folder(file.stem)
    if dry_run:
        _print_jobs(plan, folder)
        return
    with tracked_study(plan, folder, place, note, wandb) as results:
        _print_results(results, folder)
    if results.failures:
        raise typer.Exit(1)


def _print_jobs(plan: Plan, folder: Path) -> None:
    for tuning in tune(plan, finished_jobs(plan, folder)):
        settle(plan, tuning)
    finished, rows = finished_jobs(plan, folder), table("job", "key", "state", numeric=("steps",))
    check_training(plan, plan.jobs.keys() - finished.keys())
    for key, job in plan.jobs.items():
        training = job.settings or job.function
        state = "done" if key in finished else "to do"
        rows.add_row(plan.descriptions[key], key, state, f"{training.steps:,}" if training else "")
    console().print(rows)
    print(f"\n{len(plan.jobs) - len(finished):,} of {len(plan.jobs):,} jobs remain")
    if waiting := len(plan.places) - len(plan.cells):
        print(f"After the trials, {waiting:,} more will score the chosen models.")


def _print_results(results: StudyResults, folder: Path) -> None:
    found = summary.rows(results)
    counted = summary.has_traffic(found)
    unscored = any(row.score is None for row in found)
    columns = ("runs", "score [95% interval]", *["ranked metric"] * unscored, *["bytes"] * counted)
    rows = table("setting", "method", numeric=columns)
    for row in found:
        runs = "" if row.runs[0].seed is None else str(len(row.runs))
        method = row.method + f" ({values_text(row.runs[0].arguments)})" * bool(row.runs[0].arguments)
        traffic = "" if row.traffic is None else size_text(row.traffic)
        ranked = f"{row.result.ranked} {figure_text(*row.metric(row.result.ranked))}"
        figures = (score_text(*row.score or (None, None)), *[ranked] * unscored, *[traffic] * counted)
        rows.add_row(row.setting, method, runs, *figures)
    console().print(rows)
    reports = (report for cell in results.cells for report in cell.result.data if report.dropped or report.servers)
    for text in dict.fromkeys("\n  ".join(data_lines(report)) for report in reports):
        print(f"\n{text}")
    print(f"\nThe report is {folder / REPORT}")
    if results.failures:
        total = len(results.cells) + len(results.failures)
        note(f"{len(results.failures):,} of {total:,} cells failed. The report links to their logs; repeat to retry.")
