"""Logs a study to wandb: a run for each cell and one for the summary, grouped under the study's name."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path

from edgemarl.evaluation.saved import ARCHIVE
from edgemarl.studies import summary
from edgemarl.studies.jobs import RUN, read_outcome
from edgemarl.studies.plan import Place, Plan
from edgemarl.studies.results import RESULTS, Cell, StudyResults
from edgemarl.studies.running import run_study
from edgemarl.training.runs import TrainingSummary
from edgemarl.training.tracking import Tracker, result_summary, tracking


@contextlib.contextmanager
def tracked_study(
    plan: Plan, folder: Path, workers: int | str, say: Callable[[str], None], wandb: bool
) -> Iterator[StudyResults]:
    """Run a study, and give its results as soon as they are on disk. At the end, wait for wandb if it is used."""
    if not wandb:
        yield run_study(plan, folder, workers, say)
        return
    with tracking(say) as tracker:
        results = run_study(plan, folder, workers, say, functools.partial(log_cell, tracker, plan, folder))
        log_summary(tracker, results, folder)
        yield results


def log_cell(tracker: Tracker, plan: Plan, folder: Path, cell: Cell) -> None:
    """Log a cell, unless an earlier call of the study has."""
    place = Place(cell.setting, cell.method, cell.seed)
    logged = hashlib.sha256(repr((plan.study.name, place, cell.result.score)).encode()).hexdigest()[:16]
    job_folder = folder / cell.folder
    receipt, outcome = job_folder / f".wandb-{logged}", read_outcome(job_folder)
    if receipt.exists() or outcome is None:
        return
    job = plan.jobs[plan.cells[place]].model_dump(exclude={"format"}, exclude_none=True)
    config = job | {"setting": cell.setting, "method": cell.method}
    tracker.start(str(place), config, "cell", plan.study.name, main=False)
    figures = result_summary(cell.result)
    if outcome.training is not None:
        tracker.queue("curve", _with_logged(outcome.training))
        tracker.queue("files", "model", [*sorted((job_folder / RUN).glob("*")), *job_folder.glob(ARCHIVE)])
        figures |= outcome.training.model_dump(exclude={"curve", "logged"})
    tracker.queue("finish", figures, receipt)


def log_summary(tracker: Tracker, results: StudyResults, folder: Path) -> None:
    """Log the report's tables, and `results.json`."""
    tracker.start("summary", {"study": results.name}, "summary", results.name)
    scores = [[row.setting, row.method, len(row.runs), *summary.spread(row.score)] for row in summary.rows(results)]
    tracker.queue("table", "scores", ["setting", "method", "runs", "score", "low", "high"], scores)
    means = [
        [aggregate.name, method, *summary.spread(estimate)]
        for aggregate in summary.aggregates(results)
        for method, estimate in aggregate.iqm.items()
    ]
    tracker.queue("table", "aggregates", ["grid", "method", "iqm", "low", "high"], means)
    tracker.queue("files", "results", [folder / RESULTS])
    tracker.queue("finish", {"cells": len(results.cells), "failures": len(results.failures)} | _mean_scores(results))


def _with_logged(training: TrainingSummary) -> list[dict[str, float]]:
    """Return the points of the learning curve and of the logged numbers, in the order of their steps."""
    metrics = training.curve[0] if training.curve else {}
    own = [
        {"steps": point["steps"], f"logged_{name}" if name in metrics else name: point[name]}
        for name, points in training.logged.items()
        for point in points
    ]
    return sorted([*training.curve, *own], key=lambda point: point["steps"])


def _mean_scores(results: StudyResults) -> dict[str, float]:
    """Return a figure for a wandb sweep to rank by: each method's mean score, unless some of its cells failed."""
    scores: dict[str, list[float]] = {}
    for row in summary.rows(results):
        if row.score and all(failure.method != row.method for failure in results.failures):
            scores.setdefault(f"score/{row.method}", []).append(row.score.value)
    return {name: sum(values) / len(values) for name, values in scores.items()}
