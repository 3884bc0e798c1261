"""Does what is missing of a study, and writes its results."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

from edgemarl.errors import InputError, require_extra
from edgemarl.files import is_free, locked, user_path, write_atomically
from edgemarl.studies.jobs import Job, Outcome, read_outcome
from edgemarl.studies.local import Ended, run_locally
from edgemarl.studies.plan import Place, Plan
from edgemarl.studies.results import CELLS, RESULTS, Cell, StudyResults, failed_cell, jobs_behind, scored_cell


def finished_jobs(plan: Plan, folder: Path) -> dict[str, Outcome]:
    """Return the outcomes that the study's folder already holds, by key."""
    return {key: outcome for key in plan.jobs if (outcome := read_outcome(folder / CELLS / key))}


def run_study(
    plan: Plan,
    folder: Path,
    workers: int | str,
    say: Callable[[str], None] = lambda line: None,
    on_cell: Callable[[Cell], None] = lambda cell: None,
) -> StudyResults:
    """Run the study into `folder`, and store its results and report there.

    Args:
        plan: The study.
        folder: A new folder, or one that a study has written to before.
        workers: How many local processes to use, or the address of a Ray cluster.
        say: Is given a line about each job as it ends.
        on_cell: Is given each cell as soon as it has a score, whether this call or an earlier one did the work.

    """
    _check_folder(plan, folder)
    with locked(folder, "running a study"):
        (folder / CELLS).mkdir(exist_ok=True)
        outcomes = finished_jobs(plan, folder)
        errors: dict[str, str] = {}
        cells: dict[Place, Cell] = {}
        needing: dict[str, list[Place]] = {}
        for place in plan.cells:
            for key in jobs_behind(plan, place):
                needing.setdefault(key, []).append(place)

        def score_what_is_ready(places: Iterable[Place]) -> None:
            for place in places:
                if place not in cells and all(key in outcomes for key in jobs_behind(plan, place)):
                    cells[place] = scored_cell(plan, place, outcomes)
                    on_cell(cells[place])

        missing = {key: job for key, job in plan.jobs.items() if key not in outcomes}
        say(f"cells: {len(plan.cells):,}; jobs: {len(plan.jobs):,}; still to do: {len(missing):,}")
        score_what_is_ready(plan.cells)
        with contextlib.closing(_start(missing, plan, folder / CELLS, workers)) as ended:
            for number, (key, error) in enumerate(ended, start=1):
                if outcome := read_outcome(folder / CELLS / key):
                    outcomes[key] = outcome
                else:
                    errors[key] = error or "its outcome cannot be read"
                state = f"failed: {errors[key]}" if key in errors else "done"
                say(f"[{number}/{len(missing)}] {plan.descriptions[key]}: {state}")
                score_what_is_ready(needing[key])
        results = StudyResults(
            name=plan.study.name,
            grids=plan.grids,
            cells=[cells[place] for place in plan.cells if place in cells],
            failures=[failed_cell(plan, place, errors) for place in plan.cells if place not in cells],
        )
        write_atomically(folder / RESULTS, results.to_json(), overwrite=True)
        from edgemarl.studies.report import write_report  # Loads matplotlib.

        write_report(results, folder)
    return results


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
