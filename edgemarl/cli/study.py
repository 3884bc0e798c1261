"""The `study` command."""

import contextlib
import functools
import os
from pathlib import Path
from typing import Annotated

import typer

from edgemarl.cli.output import console, note, table
from edgemarl.errors import InputError
from edgemarl.scoring.formatting import data_lines, score_text
from edgemarl.sim.threads import thread_count
from edgemarl.studies import summary
from edgemarl.studies.plan import Plan, check_training, plan_study
from edgemarl.studies.results import REPORT, StudyResults
from edgemarl.studies.running import finished_jobs, run_study
from edgemarl.studies.tracking import log_cell, log_summary
from edgemarl.training.tracking import tracking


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
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the file and list its jobs; run none.")] = False,
) -> None:
    """Run a grid of tasks, overrides, methods and seeds, and write a report. Repeat it to do what is missing."""
    if workers is not None and ray is not None:
        raise InputError("give --workers or --ray, not both")
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}, but it should be at least 1")
    if ray == "auto":
        ray = os.environ.get("RAY_ADDRESS") or ray  # As Ray would.
    if ray in ("", "local"):  # Ray would start a cluster.
        raise InputError("--ray takes the address of a running cluster; on one machine, use --workers")
    plan, folder = plan_study(file), out or Path("runs", "studies", file.stem)
    if dry_run:
        _print_jobs(plan, folder)
        return
    with tracking(note) if wandb else contextlib.nullcontext() as tracker:
        on_cell = functools.partial(log_cell, tracker, plan, folder) if tracker else lambda cell: None
        results = run_study(plan, folder, ray or workers or thread_count(), note, on_cell)
        _print_results(results, folder)
        if tracker:
            log_summary(tracker, results, folder)
    if results.failures:
        raise typer.Exit(1)


def _print_jobs(plan: Plan, folder: Path) -> None:
    finished, rows = finished_jobs(plan, folder), table("job", "key", "state", numeric=("steps",))
    check_training(plan, plan.jobs.keys() - finished.keys())
    for key, job in plan.jobs.items():
        training = job.settings or job.function
        state = "done" if key in finished else "to do"
        rows.add_row(plan.descriptions[key], key, state, f"{training.steps:,}" if training else "")
    console().print(rows)
    print(f"\n{len(plan.jobs) - len(finished):,} of {len(plan.jobs):,} jobs remain")


def _print_results(results: StudyResults, folder: Path) -> None:
    rows = table("setting", "method", numeric=("runs", "score [95% interval]"))
    for row in summary.rows(results):
        runs = str(len(row.runs)) if row.runs[0].training else ""
        rows.add_row(row.setting, row.method, runs, score_text(*row.score or (None, None)))
    console().print(rows)
    reports = (report for cell in results.cells for report in cell.result.data if report.dropped or report.servers)
    for text in dict.fromkeys("\n  ".join(data_lines(report)) for report in reports):
        print(f"\n{text}")
    print(f"\nThe report is {folder / REPORT}")
    if results.failures:
        total = len(results.cells) + len(results.failures)
        note(f"{len(results.failures):,} of {total:,} cells failed. The report links to their logs; repeat to retry.")
