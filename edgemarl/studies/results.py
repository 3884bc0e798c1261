"""A study's scored cells, as `results.json` stores them."""

from pathlib import Path
from typing import Any, Literal

from edgemarl.evaluation.evaluator import result_of
from edgemarl.scoring.results import Record, References, Result
from edgemarl.studies.jobs import Outcome
from edgemarl.studies.plan import Layout, Place, Plan
from edgemarl.studies.tuning import Tuning, measured_references
from edgemarl.training.runs import TrainingSummary, thinned

RESULTS, REPORT, CELLS = "results.json", "report.html", "cells"
REFERENCES = ("random", "oracle")
_CURVE_POINTS = 100


class Cell(Record):
    """One method's result in one setting, from one training seed."""

    setting: str
    method: str
    seed: int | None
    folder: str
    """The job's folder, from the study's."""
    arguments: dict[str, Any] = {}
    """The values that the method's sweep chose."""
    result: Result
    training: TrainingSummary | None
    """Its curves are averaged down to at most 100 points. The job's folder has all of them."""


def trainings_of(cells: list[Cell]) -> list[TrainingSummary]:
    """Return the training of each of the cells that has one."""
    return [cell.training for cell in cells if cell.training]


class Failure(Record):
    """A cell without a result."""

    setting: str
    method: str
    seed: int | None
    folder: str
    error: str


class StudyResults(Record):
    """The content of `results.json`. The report and the exports are made from this alone."""

    format: Literal[1] = 1
    name: str
    grids: list[Layout]
    cells: list[Cell]
    failures: list[Failure]
    tuning: list[Tuning] = []
    references: dict[str, dict[str, dict[str, float]]] = {}
    """For each setting, what `Result.references` holds, if the cells' results lack that."""

    def reference(self, cell: Cell, name: str, metric: str) -> float | None:
        """Return the "score" or a metric of "random" or "oracle" in a cell's setting, if it is known."""
        if metric == "score":
            return None if cell.result.score is None else float(REFERENCES.index(name))
        if metric == cell.result.ranked and cell.result.anchors:
            return getattr(cell.result.anchors, name).mean
        return (cell.result.references or self.references.get(cell.setting, {})).get(name, {}).get(metric)

    def methods(self) -> list[str]:
        """Return the labels of all grids' methods, in the study file's order."""
        return list(dict.fromkeys(method for grid in self.grids for method in grid.methods))

    def by_setting(self) -> dict[str, dict[str, list[Cell]]]:
        """Return the runs of each method in each setting that has any."""
        runs: dict[str, dict[str, list[Cell]]] = {}
        for cell in self.cells:
            runs.setdefault(cell.setting, {}).setdefault(cell.method, []).append(cell)
        return runs


def read_results(path: Path) -> StudyResults:
    """Return the results that a study stored."""
    return StudyResults.read(path)


def scored_cell(plan: Plan, place: Place, outcomes: dict[str, Outcome], chosen: dict[str, Any] | None = None) -> Cell:
    """Return a cell, given the outcomes of the jobs behind it, and the values that its method's sweep chose."""
    task, references, key = plan.tasks[place.setting], plan.references[place.setting], plan.cells[place]
    official = isinstance(references, References)
    if not isinstance(references, References):
        references = measured_references(task, references, outcomes)
    measured, training = outcomes[key].played.model_copy(update={"policy": place.method}), outcomes[key].training
    return Cell(
        **place._asdict(),
        folder=f"{CELLS}/{key}",
        arguments=chosen or {},
        result=result_of(measured, task, references, official, outcomes[key].warnings),
        training=training and _shortened(training),
    )


def _shortened(training: TrainingSummary) -> TrainingSummary:
    logged = {name: thinned(points, _CURVE_POINTS) for name, points in training.logged.items()}
    return training.model_copy(update={"curve": thinned(training.curve, _CURVE_POINTS), "logged": logged})


def failed_cell(plan: Plan, place: Place, errors: dict[str, str]) -> Failure:
    """Return why a cell has no result, given what went wrong in each failed job."""
    key = next(key for key in plan.jobs_behind(place) if key in errors)
    error = errors[key] if key == plan.cells.get(place) else f"{plan.descriptions[key]} failed: {errors[key]}"
    return Failure(**place._asdict(), folder=f"{CELLS}/{key}", error=error)
