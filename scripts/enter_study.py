"""Runs what is missing of a study, and then verifies and enters each of its methods on each of its tasks.

    python scripts/enter_study.py FILE.toml [--ship BASELINE]... [--task ID]... [--method NAME]...

The methods are heuristics and baselines. Their entries and records are replaced, and no others are touched.
Repeat the command to go on where it stopped. The exit status is 1 if any entry is left out.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from edgemarl.errors import InputError, one_of
from edgemarl.leaderboard.own_entries import enter, study_entry
from edgemarl.leaderboard.verification import Verifier
from edgemarl.resources import shipped
from edgemarl.studies.expansion import plan_study
from edgemarl.studies.plan import Plan
from edgemarl.studies.running import default_study_folder, run_study, where_to_run


def narrow(plan: Plan, tasks: list[str], methods: list[str]) -> None:
    """Drop the cells of other tasks and methods, and their jobs. An empty list keeps all."""
    plan.keep(
        {at for at in plan.places if (not tasks or at.setting in tasks) and (not methods or at.method in methods)}
    )
    if not plan.places:
        raise InputError("the study has none of these methods on these tasks")


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path, metavar="FILE.toml")
    parser.add_argument("--ship", action="append", default=[], metavar="BASELINE", help="copy to baselines/weights/")
    parser.add_argument("--task", action="append", default=[], metavar="ID", help="do only these tasks")
    parser.add_argument("--method", action="append", default=[], metavar="NAME", help="do only these methods")
    parser.add_argument("--workers", type=int, metavar="N", help="local processes; by default one a core")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the study's folder; by default runs/studies/FILE")
    parser.add_argument("--board", type=Path, default=shipped("leaderboard"), metavar="DIR")
    given = parser.parse_args(arguments)
    folder = given.out or default_study_folder(given.file.stem)
    try:
        plan = plan_study(given.file)
        for name in given.ship + given.method:
            one_of("method of the study", name, sorted({place.method for place in plan.places}))
        for name in given.task:
            one_of("task of the study", name, plan.tasks)
        narrow(plan, given.task, given.method)
        results = run_study(plan, folder, where_to_run(given.workers, None, "--"), print)
    except InputError as error:
        parser.error(str(error))

    study = given.file.name if given.file.is_absolute() else given.file.as_posix()
    instructions = f"Train each run with its command, or all of them with: edgemarl study {study}"
    left_out = {(failure.setting, failure.method): failure.error for failure in results.failures}
    verifier = Verifier()
    for setting, methods in results.by_setting().items():
        for method, cells in methods.items():
            if (setting, method) in left_out:  # Its other runs alone would be a biased sample.
                continue
            try:
                entry, policies = study_entry(cells, folder, instructions, method in given.ship)
                enter(given.board, entry, verifier, policies)
                print(f"{setting}: {method} {entry.score:.3f}", flush=True)
            except InputError as error:
                left_out[setting, method] = str(error)
    for (setting, method), reason in left_out.items():
        print(f"left out: {method} on {setting}: {reason}", file=sys.stderr)
    return 1 if left_out else 0


if __name__ == "__main__":  # A process that evaluates a policy imports this file again.
    sys.exit(main())
