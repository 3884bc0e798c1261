"""The `verify` command."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from edgemarl.cli.options import TimeoutOption
from edgemarl.cli.output import note, printable, progress_bars
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError, MissingExtraError, located
from edgemarl.evaluation.naming import parse_policy
from edgemarl.leaderboard import fresh
from edgemarl.leaderboard.entry import Entry, RejectedError
from edgemarl.leaderboard.kinds import may_have_memorised
from edgemarl.leaderboard.replay import TIMEOUT_SECONDS
from edgemarl.leaderboard.store import entry_files, read_entry, record_path, write_record
from edgemarl.leaderboard.verification import Verification, Verifier


def verify(
    entries: Annotated[list[Path], typer.Argument(metavar="ENTRY...", help="An entry's file, or a folder of them.")],
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="POLICY",
            help="The policy of each run, in order. A Python file or a .zip runs its author's code with your "
            "rights and no sandbox. Without this, only built-in policies are evaluated.",
        ),
    ] = None,
    static: Annotated[bool, typer.Option("--static", help="Check the files and evaluate nothing.")] = False,
    record: Annotated[bool, typer.Option("--record", help="Mark each entry that is fully verified.")] = False,
    rebuilt: Annotated[
        bool,
        typer.Option(
            "--rebuilt",
            help="Record too that you read the entry's code, and made each --policy anew from the training split. "
            "On recorded data, the entry is then ranked.",
        ),
    ] = False,
    timeout: TimeoutOption = TIMEOUT_SECONDS,
) -> None:
    """Check an entry, replay it, and evaluate it on fresh seeds. The exit status is 1 if it is rejected."""
    paths = [path for given in entries for path in (entry_files(given) if given.is_dir() else [given])]
    if not paths:
        raise InputError(f"there are no entries in {entries[0]}")
    if policies and len(paths) > 1:
        raise InputError(f"--policy goes with one entry, but {len(paths)} are given; repeat --policy before each run")
    if static and (policies or record):
        raise InputError("--static evaluates nothing, so it goes with neither --policy nor --record")
    if rebuilt and not (policies and record):
        raise InputError("--rebuilt goes with --record, and with a --policy for each run that you rebuilt")
    status = 0
    verifier = Verifier(timeout)
    for path in paths:
        try:
            _verify_one(path, None if static else verifier, policies or [], record, rebuilt)
        except (InputError, MissingExtraError) as error:
            rejected = isinstance(error, RejectedError)
            note(printable(f"edgemarl: {'rejected: ' * rejected}{error}"))
            status = max(status, 1 if rejected else 2)
    raise typer.Exit(status)


def _verify_one(path: Path, verifier: Verifier | None, policies: list[str], record: bool, rebuilt: bool) -> None:
    entry = read_entry(path)
    if rebuilt and not entry.instructions:
        raise InputError(f"{path}: the entry does not say how to rebuild it; submit it with that as --instructions")
    destination = record_path(path) if record else None
    with located(path), progress_bars(or_lines=bool(policies)) as progress:
        verification = None if verifier is None else verifier.verify(entry, policies, progress)
    whole = verification is not None and verification.runs == len(entry.runs)
    print(f"{entry.name} on {entry.task}, score {entry.score:.3f}: {'passed' if whole else 'not yet verified'}")
    print("  static checks: passed")
    if verification is not None:
        _print_replay(entry, verification)
    if verifier is not None and not whole:
        _print_what_is_missing(entry)
    if verification is not None and whole and destination:
        write_record(path, verification.model_copy(update={"rebuilt": rebuilt}))
        print(f"  recorded in {destination}")


def _print_what_is_missing(entry: Entry) -> None:
    task = load_task(entry.task)
    print("  To replay every run, give each with --policy. A Python file or a .zip runs its code with no sandbox.")
    for said in filter(None, (entry.link, entry.instructions)):
        print(f"  The authors say: {said}")
    for number, run in enumerate(entry.runs, start=1):
        if parse_policy(run.policy, task).is_built_in:
            print(f"  run {number} is the built-in {run.policy}")
        elif run.retraining:
            print(f"  run {number} is trained by: {shlex.join(run.retraining)}")


def _print_replay(entry: Entry, verification: Verification) -> None:
    agreement = "identical" if verification.exact else "not identical, but within the tolerance for rounding"
    print(f"  replay of {verification.runs} of {len(entry.runs)} runs: {agreement}")
    if verification.fresh_drop is None:
        print("  fresh episodes: none, since this task replays recorded data. Memorising it cannot be ruled out.")
        if may_have_memorised(entry, load_task(entry.task)):
            print("  ranking: set apart, unless it is recorded with --rebuilt")
    else:
        change = -verification.fresh_drop
        print(f"  {fresh.EPISODES} fresh episodes: the score changes by {change:+z.3f}, which is no significant loss")
