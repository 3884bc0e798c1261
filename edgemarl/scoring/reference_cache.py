"""Keeps measured reference scores on disk. A cache that is damaged or cannot be written costs only time."""

import contextlib
import hashlib
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Literal

from edgemarl.core.registry import digests
from edgemarl.core.tasks import Task
from edgemarl.errors import InputError
from edgemarl.files import cache_folder, write_atomically
from edgemarl.resources import code_digest
from edgemarl.scoring.references import measure_references
from edgemarl.scoring.results import Record, References
from edgemarl.scoring.rollout import Progress, silent

# Taken now, since the files may be edited or upgraded while this process runs the old code.
_CODE = code_digest()
_LIBRARIES = ("numba", "numpy", "scipy")


class _Cached(Record):
    format: Literal[1] = 1
    checksum: str
    """Of the key and the scores, so that neither a changed digit nor another key's file is believed."""
    references: References


def cached_references(task: Task, split: str, seeds: Sequence[int], progress: Progress = silent) -> References:
    """Return what `measure_references` does, and measure only what no earlier call has."""
    if any(extension.digest is None for extension in task.extensions):  # Nothing would tell that its code has changed.
        return measure_references(task, split, seeds, progress)
    key = _key(task, split, seeds)
    with contextlib.suppress(InputError):
        cached = _Cached.read(_path(key))
        if cached.checksum == _digest(key, cached.references.to_json()):
            return cached.references
    references = measure_references(task, split, seeds, progress)
    with contextlib.suppress(InputError):
        cached = _Cached(checksum=_digest(key, references.to_json()), references=references)
        write_atomically(_path(key), cached.to_json(), overwrite=True)
    return references


def _path(key: str) -> Path:
    return cache_folder() / "references" / f"{key}.json"


def _key(task: Task, split: str, seeds: Sequence[int]) -> str:
    """Return a digest of all that the scores depend on: the settings, the data as it was read, and the code."""
    scenario = task.scenario
    settings = (scenario.settings(), sorted(scenario.model_fields_set), digests(task.extensions))
    data = [report.sha256 for report in scenario.data_reports()]
    versions = [metadata.version(library) for library in _LIBRARIES]
    return _digest(task.family.name, settings, data, task.fingerprint, split, list(seeds), versions, _CODE)


def _digest(*values: object) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()
