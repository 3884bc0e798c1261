"""One unit of a study's work, and what it leaves in its folder."""

import hashlib
import json
import shutil
from pathlib import Path
from typing import Any, Literal

from edgemarl.data.digests import digest_of
from edgemarl.errors import InputError
from edgemarl.evaluation.saved import ARCHIVE
from edgemarl.files import write_atomically
from edgemarl.scoring.results import Measurement, Record
from edgemarl.studies.ownership import is_own, mark_own
from edgemarl.training.presets import Settings
from edgemarl.training.runs import RECORD, TrainingSummary, read_run

JOB, OUTCOME, ERROR, LOG, RUN = "job.json", "outcome.json", "error.txt", "log.txt", "run"
NOTES = "notes.json"


class Function(Record):
    """A call of a user's training function."""

    name: str
    steps: int
    arguments: dict[str, Any]


class Online(Record):
    """A method that learns while it is scored: a built-in one, or a user's function that returns a `Federation`."""

    name: str
    arguments: dict[str, Any]


class Job(Record):
    """All that decides one policy's metrics in one setting. Labels do not, so they are not here."""

    format: Literal[1] = 1
    task: str
    overrides: dict[str, Any]
    fingerprint: str
    split: str
    episodes: int
    policy: str | None = None
    view: str | None = None
    """Of a policy or a function. A baseline's is in its settings."""
    baseline: str | None = None
    settings: Settings | None = None
    function: Function | None = None
    online: Online | None = None
    seed: int | None = None
    plugins: list[str] = []
    """The extensions to load first, as files or modules."""
    inputs: dict[str, str]
    """The digest of each of the user's files, by its path from the study file's folder."""
    installation: dict[str, str]

    def key(self) -> str:
        """Return the name of the job's folder. Defaults are left out, so a field added later orphans no job."""
        decisive = self.model_dump(exclude_defaults=True)
        return hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()[:16]

    def relative_inputs(self) -> list[str]:
        """Return the inputs that travel with the job. The others are read where they are."""
        return [name for name in self.inputs if not Path(name).is_absolute()]


class Outcome(Record):
    """What a job found. It is written last, so a job is finished exactly when its folder holds one."""

    format: Literal[1] = 1
    played: Measurement
    training: TrainingSummary | None
    unsaved: str | None = None
    """Why the policy that a user's function returned could not be saved."""
    warnings: list[str] = []


class Notes(Record):
    """What a job was seen to do, in training and in scoring."""

    format: Literal[1] = 1
    opened: dict[str, str] = {}
    """The digest of each file that the user's code read by itself, by its absolute path."""
    warnings: list[str] = []


def read_notes(folder: Path) -> Notes:
    """Return the notes in a job's folder. A job that has not run has empty ones."""
    try:
        return Notes.read(folder / NOTES)
    except InputError:
        return Notes()


def changed_file(folder: Path) -> str | None:
    """Return a file that a job read by itself, and that has changed since. One that is not here cannot be judged."""
    opened = read_notes(folder).opened
    return next((name for name, digest in opened.items() if Path(name).is_file() and digest_of(name) != digest), None)


def read_outcome(folder: Path) -> Outcome | None:
    """Return the outcome in a job's folder. Without a readable one, the job is still to do."""
    try:
        return Outcome.read(folder / OUTCOME)
    except InputError:
        return None


def is_trained(folder: Path) -> bool:
    """Tell whether a job's folder holds a finished model, so that only scoring is left to do."""
    try:
        return is_own(folder / ARCHIVE) or read_run(folder / RUN).finished
    except InputError:
        return False


def trained_files(folder: Path) -> dict[str, bytes]:
    """Return what a finished training left in a job's folder, by name. The file that shows the end comes last."""
    if not is_trained(folder):
        return {}
    paths = [path for path in (*(folder / RUN).rglob("*"), folder / NOTES) if path.is_file()]
    paths += [folder / ARCHIVE] * is_own(folder / ARCHIVE)
    paths.sort(key=lambda path: (path == folder / ARCHIVE, path == folder / RUN / RECORD))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def replace_training(folder: Path, files: dict[str, bytes]) -> None:
    """Put `trained_files` in a job's folder, in place of what an unfinished attempt left."""
    if files:
        (folder / ARCHIVE).unlink(missing_ok=True)
        shutil.rmtree(folder / RUN, ignore_errors=True)
    put_files(folder, files)


def put_files(folder: Path, files: dict[str, bytes]) -> None:
    """Write what a job of this user's left elsewhere into a job's folder, in order, but with any outcome last."""
    for name in sorted(files, key=lambda name: name == OUTCOME):
        write_atomically(folder / name, files[name], overwrite=True)
    if ARCHIVE in files:
        mark_own(folder / ARCHIVE)
