"""Keeps measured reference scores on disk. A cache that is damaged or cannot be written costs only time."""

import contextlib
import hashlib
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Literal

from edgemarl.data.documents import read_json
from edgemarl.errors import InputError
from edgemarl.files import cache_folder, write_atomically
from edgemarl.registry import Task
from edgemarl.resources import code_digest
from edgemarl.scoring.references import measure_reference_scores
from edgemarl.scoring.results import Record, ReferenceScores
from edgemarl.scoring.rollout import Progress, silent
from edgemarl.validation import validate

# Taken now, since the files may be edited or upgraded while this process runs the old code.
_CODE = code_digest("algorithms", "claims", "cli", "leaderboard", "studies", "training")
_LIBRARIES = ("numba", "numpy", "scipy")


class _Cached(Record):
    format: Literal[1] = 1
    checksum: str
    """Of the key and the scores, so that neither a changed digit nor another key's file is believed."""
    anchors: ReferenceScores


def cached_reference_scores(
    task: Task, split: str, seeds: Sequence[int], progress: Progress = silent
) -> ReferenceScores:
    """Return what `measure_reference_scores` does, and measure only what no earlier call has."""
    key = _key(task, split, seeds)
    with contextlib.suppress(InputError):
        cached = validate(_Cached, read_json(_path(key)), key)
        if cached.checksum == _digest(key, cached.anchors.to_json()):
            return cached.anchors
    anchors = measure_reference_scores(task, split, seeds, progress)
    with contextlib.suppress(InputError):
        cached = _Cached(checksum=_digest(key, anchors.to_json()), anchors=anchors)
        write_atomically(_path(key), cached.to_json(), overwrite=True)
    return anchors


def _path(key: str) -> Path:
    return cache_folder() / "references" / f"{key}.json"


def _key(task: Task, split: str, seeds: Sequence[int]) -> str:
    """Return a digest of all that the scores depend on: the settings, the data as it was read, and the code."""
    scenario = task.scenario
    settings = [(key, getattr(scenario, key), key in scenario.model_fields_set) for key in type(scenario).model_fields]
    data = [report.sha256 for report in scenario.data_reports()]
    versions = [metadata.version(library) for library in _LIBRARIES]
    return _digest(task.family.name, settings, data, task.fingerprint, split, list(seeds), versions, _CODE)


def _digest(*values: object) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()
