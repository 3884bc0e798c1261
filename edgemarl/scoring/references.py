"""The floor and the reference that scores are measured between."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.tasks import Task
from edgemarl.resources import shipped
from edgemarl.scoring.results import Means, MetricValues, Record, References, ReferenceScores, reference_policies
from edgemarl.scoring.rollout import Progress, roll_out, silent

TEST_SEEDS = tuple(range(32))


class StoredReferences(Record):
    """What is stored with a version of a built-in task, so that a new entry never moves an old score."""

    format: Literal[1] = 1
    fingerprint: str
    definition: str | None = None
    """The hash of the task's file."""
    views: dict[str, str] = {}
    """The fingerprint of each view."""
    anchors: ReferenceScores
    means: Means = {}


def references_path(task_id: str) -> Path:
    """Return where a built-in task's references are stored."""
    return shipped("tasks") / "references" / f"{task_id}.json"


def read_references(task_id: str) -> StoredReferences | None:
    """Return a built-in task's stored references, or None if the task is new and has none yet."""
    path = references_path(task_id)
    return StoredReferences.read(path) if path.exists() else None


def measure_references(task: Task, split: str, seeds: Sequence[int], progress: Progress = silent) -> References:
    """Evaluate `random` and any `oracle` on the given episodes."""

    def measure(name: str) -> dict[str, MetricValues]:
        metrics = roll_out(heuristics(task)[name](task), task, split, seeds, progress, f"{name} (reference)")
        return {key: MetricValues.of(values) for key, values in metrics.items()}

    return References.of({name: measure(name) for name in reference_policies(task)}, task)
