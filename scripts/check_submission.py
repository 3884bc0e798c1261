"""Checks what a pull request does to the leaderboard. Its files are read as data, and none of its code runs.

    python scripts/check_submission.py BASE HEAD [--maintainer]

BASE and HEAD are commits of the repository in the working folder. Run the copy of this script that BASE has.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from edgemarl.core.tasks import built_in_tasks
from edgemarl.errors import InputError
from edgemarl.leaderboard.entry import Entry
from edgemarl.leaderboard.own_entries import AUTHORS
from edgemarl.leaderboard.store import read_entry

ENTRIES, RECORDS = "leaderboard/entries/", "leaderboard/verified/"


def git(*arguments: str) -> bytes:
    """Return what a git command prints."""
    return subprocess.check_output(["git", "--literal-pathspecs", *arguments])


def faults(base: str, head: str, maintainer: bool) -> Iterator[tuple[str, str]]:
    """Yield each changed file that cannot be merged, with the reason."""
    listed = git("diff", "--raw", "-z", "--no-renames", f"{base}...{head}").decode(errors="replace").split("\0")
    modes = {path: facts.split()[1] for facts, path in zip(listed[::2], listed[1::2], strict=False)}
    if not any(f"{path}/".lower().startswith("leaderboard/") for path in modes):
        return
    known = git("ls-tree", "-rz", "--name-only", base, "--", ENTRIES).decode().split("\0")
    for path, mode in modes.items():
        removed, (task, _, name) = int(mode) == 0, path.removeprefix(ENTRIES).partition("/")
        if path.startswith(ENTRIES) and not removed and task in built_in_tasks():
            try:
                if mode != "100644" or Path(name).name != name or not name.endswith(".json"):
                    raise InputError(f"an entry is a plain .json file in {ENTRIES}{task}/")
                check_entry(path, base, head, known, maintainer)
            except InputError as error:
                yield path, str(error)
        elif maintainer:  # The entries of a new task are checked by its own code, in `make check-entries`.
            continue
        elif path.startswith(RECORDS):
            if not removed or ENTRIES + path.removeprefix(RECORDS) not in modes:
                yield path, "only a maintainer changes a record; you may remove that of an entry which you replace"
        elif path.startswith(ENTRIES):
            yield path, "only a maintainer removes an entry" if removed else "this is not a task of the leaderboard"
        else:
            yield path, "a submission changes only its entries; send other changes in a pull request of their own"


def check_entry(path: str, base: str, head: str, known: Sequence[str], maintainer: bool) -> None:
    """Raise unless the submitted entry passes the static checks, and takes the place of nobody else's."""
    if twins := [other for other in known if other != path and other.lower() == path.lower()]:
        raise InputError(f"it differs from {twins[0]} only in case")
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, path)
        copy.parent.mkdir(parents=True)
        copy.write_bytes(git("cat-file", "blob", f"{head}:{path}"))
        try:
            entry = read_entry(copy)
        except InputError as error:
            raise InputError(str(error).removeprefix(str(copy)).lstrip(":, ")) from None
    if not maintainer and entry.authors == AUTHORS:
        raise InputError("only a maintainer enters a method in the name of the project")
    replaced = Entry.model_validate_json(git("cat-file", "blob", f"{base}:{path}")) if path in known else entry
    if not maintainer and replaced.authors != entry.authors:
        raise InputError("it replaces the entry of other authors; choose another name")


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("base", metavar="BASE")
    parser.add_argument("head", metavar="HEAD")
    parser.add_argument("--maintainer", action="store_true", help="the author may write to the repository")
    given = parser.parse_args(arguments)
    found = list(faults(given.base, given.head, given.maintainer))
    for path, reason in found:  # Quoted, because a workflow obeys commands in its log.
        print(f"refused {path!r}: {reason!r}")
    print(f"Refused files: {len(found)}. No policy was run, so no score has been verified.")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
