"""Logs a study to wandb: a run for each cell and one for the summary, grouped under the study's name."""

import hashlib
from pathlib import Path

from edgemarl.scoring.statistics import Estimate
from edgemarl.studies import summary
from edgemarl.studies.jobs import RUN, read_outcome
from edgemarl.studies.plan import Place, Plan
from edgemarl.studies.results import RESULTS, Cell, StudyResults
from edgemarl.training.tracking import Tracker, result_summary


def log_cell(tracker: Tracker, plan: Plan, folder: Path, cell: Cell) -> None:
    """Log a cell, unless an earlier call of the study has."""
    place = Place(cell.setting, cell.method, cell.seed)
    logged = hashlib.sha256(repr((plan.study.name, place, cell.result.score)).encode()).hexdigest()[:16]
    receipt, outcome = folder / cell.folder / f".wandb-{logged}", read_outcome(folder / cell.folder)
    if receipt.exists() or outcome is None:
        return
    job = plan.jobs[plan.cells[place]].model_dump(exclude={"format"}, exclude_none=True)
    tracker.start(str(place), job | {"setting": cell.setting, "method": cell.method}, "cell", plan.study.name)
    figures = result_summary(cell.result)
    if outcome.training is not None:
        tracker.curve(outcome.training.curve)
        tracker.files("model", sorted((folder / cell.folder / RUN).glob("*")))
        figures |= outcome.training.model_dump(exclude={"curve"})
    tracker.finish(figures, receipt)


def log_summary(tracker: Tracker, results: StudyResults, folder: Path) -> None:
    """Log the report's tables, and `results.json`."""
    tracker.start("summary", {"study": results.name}, "summary", results.name)
    scores = [[row.setting, row.method, len(row.runs), *_spread(row.score)] for row in summary.rows(results)]
    tracker.table("scores", ["setting", "method", "runs", "score", "low", "high"], scores)
    means = [
        [aggregate.name, method, *_spread(estimate)]
        for aggregate in summary.aggregates(results)
        for method, estimate in aggregate.iqm.items()
    ]
    tracker.table("aggregates", ["grid", "method", "iqm", "low", "high"], means)
    tracker.files("results", [folder / RESULTS])
    tracker.finish({"cells": len(results.cells), "failures": len(results.failures)})


def _spread(estimate: Estimate | None) -> tuple[float | None, ...]:
    return (None, None, None) if estimate is None else (estimate.value, *(estimate.interval or (None, None)))
