"""Makes the project's own entries: of its heuristics, and of the baselines that a study trained."""

import contextlib
import itertools
import shutil
from collections.abc import Sequence
from pathlib import Path

from edgemarl.errors import InputError
from edgemarl.evaluation.naming import parse_policy
from edgemarl.files import write_atomically
from edgemarl.leaderboard.checks import ranked_task
from edgemarl.leaderboard.entry import Credits, Entry
from edgemarl.leaderboard.provenance import recorded_training
from edgemarl.leaderboard.store import entry_path, read_listing, write_record
from edgemarl.leaderboard.submission import build_entry
from edgemarl.leaderboard.verification import Verifier
from edgemarl.resources import shipped
from edgemarl.studies.jobs import RUN
from edgemarl.studies.results import Cell
from edgemarl.training.presets import FURTHER_RUN, baseline_names
from edgemarl.training.runs import RECORD, WEIGHTS, default_run_folder, read_run

AUTHORS = ["The edgemarl maintainers"]
MAX_SHIPPED_BYTES = 10**6
"""For one baseline on one task."""


def enter(leaderboard: Path, entry: Entry, verifier: Verifier, policies: Sequence[str] = ()) -> None:
    """Verify an entry, and store it with its record in place of its namesake, unless that is verified and the same."""
    path = entry_path(leaderboard, entry.task, entry.name, overwrite=True)
    with contextlib.suppress(InputError):  # A namesake that is missing or stale is what this replaces.
        if (found := read_listing(path)).entry == entry and found.verification:
            return
    verification = verifier.verify(entry, policies)
    assert verification is not None, "every run is built in or given"
    write_atomically(path, entry.to_json(), overwrite=True)
    write_record(path, verification)


def study_entry(cells: Sequence[Cell], study: Path, instructions: str, ship: bool = False) -> tuple[Entry, list[str]]:
    """Return the entry of one method's cells on one task, and the POLICY of each run on this machine.

    Args:
        cells: One for each training seed, or the one of a heuristic.
        study: The study's folder.
        instructions: How to get the runs that are not shipped.
        ship: Whether to copy the runs, as many as are small enough, to where the package finds them by name.

    """
    name, (task, _) = cells[0].method, ranked_task(cells[0].result.task)
    if parse_policy(name, task).is_heuristic:
        return build_entry(Credits(name=name, authors=AUTHORS), [cells[0].result]), [name]
    folders = [study / cell.folder / RUN for cell in cells]
    runs = [read_run(folder) for folder in folders]
    policies = [str(folder) for folder in folders]
    trainings = [training for policy in policies if (training := recorded_training(policy, task))]
    # A run that is not shipped goes by the folder that `edgemarl train` would write.
    names = [default_run_folder(run.baseline, run.task, run.seed).as_posix() for run in runs]

    def entry(said: str) -> Entry:
        results = [cell.result.model_copy(update={"policy": one}) for cell, one in zip(cells, names, strict=True)]
        return build_entry(Credits(name=name, authors=AUTHORS, instructions=said), results, trainings)

    unshipped = entry(instructions)  # Runs that make no entry are not shipped.
    if not ship:
        return unshipped, policies
    built_in = _ship(name, task.id, folders)
    names[: len(built_in)] = policies[: len(built_in)] = built_in
    return entry(instructions if len(built_in) < len(runs) else ""), policies


def _ship(baseline: str, task_id: str, folders: Sequence[Path]) -> list[str]:
    """Replace a baseline's shipped runs on a task with the first of `folders` that fit, and return their names."""
    if baseline not in baseline_names():
        raise InputError(f"{baseline} cannot be shipped: only a baseline under its bare name can")
    home = shipped("baselines") / "weights" / baseline / task_id
    runs = [(read_run(run).seed, {name: (run / name).read_bytes() for name in (WEIGHTS, RECORD)}) for run in folders]
    totals = itertools.accumulate(sum(map(len, files.values())) for _, files in runs)
    fitting = runs[: sum(total <= MAX_SHIPPED_BYTES for total in totals)]
    if not fitting:
        raise InputError(f"{baseline} cannot be shipped for {task_id}: one run is over {MAX_SHIPPED_BYTES:,} bytes")
    if home.exists():
        shutil.rmtree(home)
    names: list[str] = []
    for seed, files in fitting:
        for name, content in files.items():
            write_atomically((home / f"{FURTHER_RUN}{seed}" if names else home) / name, content)
        names.append(f"{baseline}@{seed}" if names else baseline)
    return names
