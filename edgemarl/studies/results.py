"""A study's scored cells, as `results.json` stores them."""

from pathlib import Path
from typing import Literal

from edgemarl.data.documents import read_json
from edgemarl.evaluation.evaluator import result_of
from edgemarl.scoring.results import Record, ReferenceScores, Result
from edgemarl.studies.jobs import Outcome, TrainingSummary
from edgemarl.studies.plan import Layout, Place, Plan
from edgemarl.training.runs import thinned
from edgemarl.validation import check_format, validate

FORMAT = 1
RESULTS, REPORT, CELLS = "results.json", "report.html", "cells"
_CURVE_POINTS = 100


class Cell(Record):
    """One method's result in one setting, from one training seed."""

    setting: str
    method: str
    seed: int | None
    folder: str
    """The job's folder, from the study's."""
    result: Result
    training: TrainingSummary | None
    """Its curve is averaged down to at most 100 points. The job's folder has all of it."""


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

    def by_setting(self) -> dict[str, dict[str, list[Cell]]]:
        """Return the runs of each method in each setting that has any."""
        runs: dict[str, dict[str, list[Cell]]] = {}
        for cell in self.cells:
            runs.setdefault(cell.setting, {}).setdefault(cell.method, []).append(cell)
        return runs


def read_results(path: Path) -> StudyResults:
    """Return the results that a study stored."""
    table = read_json(path)
    check_format(table, FORMAT, path)
    return validate(StudyResults, table, path)


def jobs_behind(plan: Plan, place: Place) -> tuple[str, ...]:
    """Return the keys of a cell's own job, and of those that measure its reference scores."""
    references = plan.references[place.setting]
    return (plan.cells[place], *(() if isinstance(references, ReferenceScores) else references))


def scored_cell(plan: Plan, place: Place, outcomes: dict[str, Outcome]) -> Cell:
    """Return a cell, given the outcomes of the jobs behind it."""
    task, references, key = plan.tasks[place.setting], plan.references[place.setting], plan.cells[place]
    official = isinstance(references, ReferenceScores)
    if not isinstance(references, ReferenceScores):
        random, oracle = (outcomes[reference].played.metrics[task.scenario.ranked] for reference in references)
        references = ReferenceScores(random=random, oracle=oracle)
    measured, training = outcomes[key].played, outcomes[key].training
    return Cell(
        **place._asdict(),
        folder=f"{CELLS}/{key}",
        result=result_of(measured.model_copy(update={"policy": place.method}), task, references, official),
        training=training and training.model_copy(update={"curve": thinned(training.curve, _CURVE_POINTS)}),
    )


def failed_cell(plan: Plan, place: Place, errors: dict[str, str]) -> Failure:
    """Return why a cell has no result, given what went wrong in each failed job."""
    key = next(key for key in jobs_behind(plan, place) if key in errors)
    error = errors[key] if key == plan.cells[place] else f"{plan.descriptions[key]} failed: {errors[key]}"
    return Failure(**place._asdict(), folder=f"{CELLS}/{key}", error=error)
