"""The `.zip` in which a study keeps the policy that a user's training function returned."""

import copyreg
import io
import sys
import zipfile
from pathlib import Path
from typing import Any, Literal

import cloudpickle

from edgemarl import moved
from edgemarl.data.documents import parse_json
from edgemarl.errors import InputError
from edgemarl.files import write_atomically
from edgemarl.scoring.results import Record, package_versions
from edgemarl.training.runs import TrainingSummary
from edgemarl.validation import check_format, validate

FORMAT = 1
ARCHIVE = "policy.zip"
RECORD, PICKLE = "edgemarl-policy.json", "policy.pickle"
_MAX_RECORD_BYTES = 2**28
_FOR_TRAINING_ONLY = ("env", "replay_buffer", "rollout_buffer", "_logger")


class SavedPolicy(Record):
    """The archive's record: how the policy was trained. Reading it runs no code."""

    format: Literal[1] = 1
    function: str
    arguments: dict[str, Any]
    task: str
    overrides: dict[str, Any]
    seed: int
    view: str | None
    training: TrainingSummary
    versions: dict[str, str]


def save_policy(path: Path, record: SavedPolicy, policy: object) -> None:
    """Write the archive. Pickling raises whatever the policy's objects make it raise."""
    pickled, content = io.BytesIO(), io.BytesIO()
    _Pickler(pickled).dump(policy)
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(RECORD, record.to_json(), zipfile.ZIP_DEFLATED)
        archive.writestr(PICKLE, pickled.getvalue())
    write_atomically(path, content.getvalue(), overwrite=True)


def read_saved(path: Path) -> SavedPolicy | None:
    """Return the record in an archive, or None if `path` is anything else, such as an SB3 model."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.getinfo(RECORD).file_size > _MAX_RECORD_BYTES:
                raise InputError(f"{path} is damaged: its {RECORD} is too large")
    except (OSError, KeyError, zipfile.BadZipFile):
        return None
    table = parse_json(member(path, RECORD).decode(errors="replace"), path)
    check_format(table, FORMAT, path)
    return validate(SavedPolicy, table, path)


def load_saved(path: Path, record: SavedPolicy) -> Any:
    """Return the policy in an archive. This unpickles, and so runs its author's code."""
    wrote, here = (versions.get("python", "").rpartition(".")[0] for versions in (record.versions, package_versions()))
    if wrote != here:  # Code that another version compiled can crash the interpreter.
        raise InputError(f"{path} holds code that Python {wrote} compiled, but this is Python {here}; use {wrote}")
    content = member(path, PICKLE)
    try:
        return moved.loads(content)
    except Exception as error:
        raise InputError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from error


def member(path: Path, name: str) -> bytes:
    """Return one of the two files in an archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.read(name)
    except Exception as error:  # A damaged archive can raise anything.
        raise InputError(f"{path} is damaged: {type(error).__name__}: {error}") from error


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """Leave out what an SB3 model needs for training alone, which is large or cannot be pickled."""
        sb3 = sys.modules.get("stable_baselines3.common.base_class")
        if sb3 and isinstance(value, sb3.BaseAlgorithm):
            state = {key: None if key in _FOR_TRAINING_ONLY else item for key, item in vars(value).items()}
            return copyreg.__newobj__, (type(value),), state  # type: ignore[attr-defined]
        return super().reducer_override(value)
