"""A leaderboard's folder: `entries/<task>/<name>.json`, and a record of the same name under `verified/`."""

from pathlib import Path
from typing import NamedTuple

from edgemarl.errors import InputError, located
from edgemarl.files import write_atomically
from edgemarl.leaderboard.checks import check_entry
from edgemarl.leaderboard.entry import Entry, RejectedError, file_name, read_stored
from edgemarl.leaderboard.verification import Verification
from edgemarl.resources import shipped

_ENTRIES, _VERIFIED = "entries", "verified"


class Listing(NamedTuple):
    """An entry that passes the static checks, and whether all its runs have been verified as it now stands."""

    entry: Entry
    verification: Verification | None


def entry_path(leaderboard: Path, task_id: str, name: str, overwrite: bool = False) -> Path:
    """Return where an entry is to be written, or raise if that would replace another unasked."""
    path = leaderboard / _ENTRIES / task_id / file_name(name)
    _refuse_twin(path)
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; choose another name, or pass --overwrite to replace it")
    return path


def entry_files(folder: Path) -> list[Path]:
    """Return every file that stands among a leaderboard's entries, or in any other folder, but for hidden ones."""
    root = folder / _ENTRIES if (folder / _ENTRIES).is_dir() else folder
    return sorted(
        path for path in root.rglob("*") if not path.name.startswith(".") and (path.is_symlink() or not path.is_dir())
    )


def read_entry(path: Path) -> Entry:
    """Return the entry at `path`, once it passes the static checks. Every message starts with the path."""
    leaderboard = _leaderboard_of(path)
    if leaderboard and (path.is_symlink() or path.parent.is_symlink()):
        raise RejectedError(f"{path} is a symbolic link, but an entry is a plain file")
    entry = read_stored(Entry, path)
    with located(path):
        check_entry(entry)
        if leaderboard:
            if path.absolute().parts[-2:] != (entry.task, file_name(entry.name)):
                raise RejectedError(f"its task and name belong in {_ENTRIES}/{entry.task}/{file_name(entry.name)}")
            _refuse_twin(path)
    return entry


def record_path(path: Path) -> Path:
    """Return where the verification of the entry at `path` is recorded."""
    leaderboard = _leaderboard_of(path)
    if leaderboard is None:
        raise InputError(f"{path} is not in a leaderboard's folder; move it to leaderboard/{_ENTRIES}/<task>/ first")
    return leaderboard / _VERIFIED / path.absolute().parent.name / path.name


def write_record(path: Path, verification: Verification) -> None:
    """Record that the entry at `path` was verified."""
    write_atomically(record_path(path), verification.to_json(), overwrite=True)


def read_listing(path: Path) -> Listing:
    """Return the entry at `path` in a leaderboard's folder, with its record unless that is void."""
    record, entry = record_path(path), read_entry(path)
    verification = read_stored(Verification, record) if record.exists() else None
    current = verification and verification.entry == entry.digest and verification.runs == len(entry.runs)
    return Listing(entry, verification if current else None)


def read_board(board: Path | None) -> tuple[list[Listing], list[str]]:
    """Return the sound entries in a leaderboard's folder, and what is wrong with each other file.

    Without `board`, they are the shipped entries and those in `./leaderboard`, which replace their namesakes.
    """
    if board is not None and not (board / _ENTRIES).is_dir():
        raise InputError(f"{board} is not a leaderboard's folder: it has no folder called {_ENTRIES}")
    leaderboards = [board] if board else [shipped("leaderboard"), Path("leaderboard")]
    listings: dict[tuple[str, str], Listing] = {}
    faults = []
    for leaderboard in dict.fromkeys(leaderboard.resolve() for leaderboard in leaderboards):
        for path in entry_files(leaderboard / _ENTRIES):
            try:
                listings[path.parent.name, path.name.lower()] = read_listing(path)
            except InputError as error:
                faults.append(str(error))
    return list(listings.values()), faults


def _leaderboard_of(path: Path) -> Path | None:
    entries = path.absolute().parent.parent
    return entries.parent if entries.name == _ENTRIES else None


def _refuse_twin(path: Path) -> None:
    for other in path.parent.glob("*"):
        if other.name != path.name and other.name.lower() == path.name.lower():
            raise RejectedError(
                f"{path.name} differs from {other.name} only in case, and Windows and macOS cannot hold both; "
                "choose another name"
            )
