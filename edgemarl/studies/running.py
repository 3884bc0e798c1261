"""Does what is missing of a study, and writes its results."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from edgemarl.core.threads import thread_count
from edgemarl.errors import InputError, require_extra
from edgemarl.evaluation.evaluator import policy_warnings
from edgemarl.files import is_free, locked, set_aside, user_path, write_atomically
from edgemarl.studies.jobs import Job, Outcome, changed_file, is_trained, read_outcome, replace_training, trained_files
from edgemarl.studies.local import Ended, run_locally
from edgemarl.studies.plan import Place, Plan, values_text
from edgemarl.studies.results import CELLS, RESULTS, Cell, StudyResults, failed_cell, scored_cell
from edgemarl.studies.tuning import Tuning, settle, tune
from edgemarl.validation import whole_number


def default_study_folder(name: str) -> Path:
    """Return the folder of the study whose file has this name, without its ending."""
    return Path("runs", "studies", name)


def where_to_run(workers: int | None, ray: str | None, flag: str = "") -> int | str:
    """Return the `workers` of `run_study`, from a user's options. On the command line, `flag` is "--"."""
    if workers is not None and ray is not None:
        raise InputError(f"give {flag}workers or {flag}ray, not both")
    if ray == "auto":
        ray = os.environ.get("RAY_ADDRESS") or ray  # As Ray would.
    if ray in ("", "local"):  # Ray would start a cluster.
        raise InputError(f"{flag}ray takes the address of a running cluster; on one machine, use {flag}workers")
    return ray or (thread_count() if workers is None else whole_number(f"{flag}workers", workers, least=1))


def finished_jobs(plan: Plan, folder: Path) -> dict[str, Outcome]:
    """Return the outcomes that the study's folder already holds, by key, but for those that are out of date."""
    jobs = {key: folder / CELLS / key for key in plan.jobs}
    return {key: outcome for key, job in jobs.items() if (outcome := read_outcome(job)) and not changed_file(job)}


def run_study(
    plan: Plan,
    folder: Path,
    workers: int | str,
    say: Callable[[str], None] = lambda line: None,
    on_cell: Callable[[Cell], None] = lambda cell: None,
) -> StudyResults:
    """Run the study into `folder`, and store its results and report there.

    Args:
        plan: The study. The jobs of the arguments that tuning chooses are added to it.
        folder: A new folder, or one that a study has written to before.
        workers: How many local processes to use, or the address of a Ray cluster.
        say: Is given a line about each job as it ends, and each warning.
        on_cell: Is given each cell as soon as it has a score, whether this call or an earlier one did the work.

    """
    _check_folder(plan, folder)
    with locked(folder, "running a study"):
        (folder / CELLS).mkdir(exist_ok=True)
        work = _Work(plan, folder, workers, say, on_cell)
        work.do_what_is_missing()
        if tunings := tune(plan, work.outcomes):
            work.take_chosen(tunings)
            work.do_what_is_missing()
        results = StudyResults(
            name=plan.study.name,
            grids=plan.grids,
            cells=[work.cells[place] for place in plan.places if place in work.cells],
            failures=[failed_cell(plan, place, work.errors) for place in plan.places if place not in work.cells],
            tuning=tunings,
        )
        write_atomically(folder / RESULTS, results.to_json(), overwrite=True)
        from edgemarl.studies.report import write_report  # Loads matplotlib.

        write_report(results, folder, say)
    return results


class _Work:
    """Runs a plan's jobs, and scores each cell as soon as those behind it are finished."""

    def __init__(
        self, plan: Plan, folder: Path, workers: int | str, say: Callable[[str], None], on_cell: Callable[[Cell], None]
    ) -> None:
        self._plan, self._folder, self._workers, self._say, self._on_cell = plan, folder / CELLS, workers, say, on_cell
        self.outcomes: dict[str, Outcome] = {}
        for key in plan.jobs:
            self._take_finished(key)
        self.errors: dict[str, str] = {}
        self.cells: dict[Place, Cell] = {}
        self._chosen: dict[tuple[str, str], dict[str, Any]] = {}

    def do_what_is_missing(self) -> None:
        plan = self._plan
        needing: dict[str, list[Place]] = {}
        for place in plan.cells:
            for key in plan.jobs_behind(place):
                needing.setdefault(key, []).append(place)
        missing = {key: job for key, job in plan.jobs.items() if key not in self.outcomes and key not in self.errors}
        self._say(f"cells: {len(plan.places):,}; jobs: {len(plan.jobs):,}; still to do: {len(missing):,}")
        self._score_what_is_ready(plan.cells)
        with contextlib.closing(_start(missing, plan, self._folder, self._workers)) as ended:
            for number, (key, error) in enumerate(ended, start=1):
                if outcome := read_outcome(self._folder / key):
                    self.outcomes[key] = outcome
                    state = ", but ".join(["done", *_remarks(plan.jobs[key], outcome)])
                else:
                    self.errors[key] = error or "its outcome cannot be read"
                    state = f"failed: {self.errors[key]}"
                self._say(f"[{number}/{len(missing)}] {plan.descriptions[key]}: {state}")
                if outcome and key not in plan.cells.values():  # A cell's warnings come with its score.
                    for warning in outcome.warnings:
                        self._say(f"warning: {plan.descriptions[key]}: {warning}")
                self._score_what_is_ready(needing.get(key, []))

    def take_chosen(self, tunings: list[Tuning]) -> None:
        """Plan the jobs of the chosen arguments. They start from their trials' models, and so train no more."""
        for tuning in tunings:
            self._say(f"{tuning.method} on {tuning.setting}: validation chose {values_text(tuning.arguments)}")
            self._chosen[tuning.setting, tuning.method] = tuning.arguments
            for key, trial in settle(self._plan, tuning).items():
                self._take_finished(key)
                if key not in self.outcomes and not is_trained(self._folder / key):
                    replace_training(self._folder / key, trained_files(self._folder / trial))

    def _take_finished(self, key: str) -> None:
        if changed := changed_file(self._folder / key):
            kept = set_aside(self._folder / key).name
            self._say(
                f"{self._plan.descriptions[key]} runs again, as {changed} has changed; {CELLS}/{kept} has the old job"
            )
        elif outcome := read_outcome(self._folder / key):
            self.outcomes[key] = outcome

    def _score_what_is_ready(self, places: Iterable[Place]) -> None:
        for place in places:
            if place not in self.cells and all(key in self.outcomes for key in self._plan.jobs_behind(place)):
                chosen = self._chosen.get((place.setting, place.method))
                self.cells[place] = scored_cell(self._plan, place, self.outcomes, chosen)
                for warning in policy_warnings(self.cells[place].result, self._plan.tasks[place.setting]):
                    self._say(f"warning: {place}: {warning}")
                self._on_cell(self.cells[place])


def _remarks(job: Job, outcome: Outcome) -> Iterator[str]:
    steps = outcome.training.steps if outcome.training else None
    # An algorithm finishes its last batch, so a little more is usual.
    if job.function and steps and steps > 1.1 * job.function.steps:
        yield f"it took {steps:,} steps, with a budget of {job.function.steps:,}"
    if outcome.unsaved:
        yield f"its policy could not be saved: {outcome.unsaved}"


def _start(jobs: dict[str, Job], plan: Plan, folder: Path, workers: int | str) -> Ended:
    timeout = plan.study.timeout_minutes
    if isinstance(workers, int):
        return run_locally(jobs, lambda name, path: shutil.copyfile(plan.home / name, path), folder, workers, timeout)
    # Under `uv run`, Ray would upload the whole working folder to the nodes. It reads this when it is imported.
    os.environ.setdefault("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "0")
    require_extra("ray", "ray", "a study on a cluster")
    from edgemarl.studies.cluster import run_on_ray

    return run_on_ray(jobs, plan.home, folder, workers, timeout)


def _check_folder(plan: Plan, folder: Path) -> None:
    if not (folder / CELLS).is_dir() and not is_free(folder):
        raise InputError(f"{folder} exists and is neither empty nor a study's folder; choose another")
    for method in plan.study.method.values():
        for name in (name for recipe in (method, *method.tasks.values()) for name in recipe.files):
            if folder.resolve().is_relative_to((plan.home / user_path(name)).resolve()):
                raise InputError(f'"files" lists {name}, which holds the results in {folder}; list only the inputs')
