"""Studies and the leaderboard from Python. A table is a list of dicts, which `pandas.DataFrame` takes as it is.

Each function imports what it needs, which keeps `import edgemarl` quick.
"""

import hashlib
import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edgemarl.errors import InputError
from edgemarl.files import user_path

_Path = str | os.PathLike[str]


def run_study(
    study: _Path | Mapping[str, Any],
    out: _Path | None = None,
    *,
    workers: int | None = None,
    ray: str | None = None,
    wandb: bool = False,
) -> list[dict[str, Any]]:
    """Do what `edgemarl study` does, and return the table of `read_results`.

    Args:
        study: The path of a study file, or a dict with its keys. A dict's paths start at the working folder.
        out: The study's folder. By default `runs/studies/` and the file's name, or the dict's `name`.
        workers: How many local processes to use. By default one a core.
        ray: The address of a running Ray cluster to use instead.
        wandb: Whether to log each cell and a summary to Weights & Biases.

    """
    from edgemarl.studies.expansion import plan_study
    from edgemarl.studies.running import default_study_folder, where_to_run
    from edgemarl.studies.tracking import tracked_study

    place = where_to_run(workers, ray)
    source = study if isinstance(study, Mapping) else _path("study", study)
    plan = plan_study(source)
    name = source.stem if isinstance(source, Path) else _folder_name(plan.study.name)
    folder = default_study_folder(name) if out is None else _path("out", out)
    with tracked_study(plan, folder, place, lambda line: print(line, file=sys.stderr, flush=True), wandb):
        return read_results(folder)


def read_results(folder: _Path, *, each_run: bool = False) -> list[dict[str, Any]]:
    """Return a study's results, with a row for each method in each setting. A failed cell gives a warning.

    Args:
        folder: The study's folder, or its `results.json`.
        each_run: Whether to give a row for each training run instead, with its `seed` and the path of its `policy`.

    """
    from edgemarl.studies import exports, results

    path = _path("folder", folder)
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} is a study's file; give its folder, which by default is runs/studies/{path.stem}")
    path = path / results.RESULTS if path.is_dir() else path
    found = results.read_results(path)
    if found.failures:
        first = found.failures[0]
        warnings.warn(
            f"{len(found.failures):,} cells failed, and the table leaves them out. "
            f"The first is {first.method} on {first.setting}: {first.error}",
            stacklevel=2,
        )
    return exports.run_rows(found, path.parent) if each_run else exports.method_rows(found)


def read_leaderboard(task: str | None = None, *, board: _Path | None = None) -> list[dict[str, Any]]:
    """Return the leaderboard, with a row for each entry and each task's best first. No entry's code is run.

    Args:
        task: A built-in task's id, for its entries alone.
        board: A leaderboard's folder to read alone. By default, the shipped entries and those in `./leaderboard`.

    """
    from edgemarl.leaderboard.checks import ranked_task
    from edgemarl.leaderboard.ranking import rank_entries
    from edgemarl.leaderboard.store import read_board

    if task is not None:
        ranked_task(task)
    listings, faults = read_board(None if board is None else _path("board", board))
    for fault in faults:
        warnings.warn(f"left out: {fault}", stacklevel=2)
    return rank_entries([listing for listing in listings if task in (None, listing.entry.task)]).table()


def _path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} should be a path, but got {value!r:.60}")
    return user_path(os.fspath(value))


def _folder_name(study: str) -> str:
    """Return a plain name. Studies whose names are in other alphabets still get a folder each."""
    from edgemarl.studies.derived import FileNames

    return FileNames()(study) + ("" if study.isascii() else f"-{hashlib.sha256(ascii(study).encode()).hexdigest()[:6]}")
