"""The floor and the reference that scores are measured between."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from edgemarl.data.documents import read_json
from edgemarl.harness.results import Anchors, Metric, Record
from edgemarl.harness.rollout import Progress, play, silent
from edgemarl.policies.heuristic import heuristics
from edgemarl.registry import Task
from edgemarl.resources import shipped
from edgemarl.validation import validate

TEST_SEEDS = tuple(range(32))


class Pin(Record):
    """What is stored with a version of a built-in task, so that a new entry never moves an old score."""

    format: Literal[1] = 1
    fingerprint: str
    anchors: Anchors


def pin_path(task_id: str) -> Path:
    """Return where a built-in task's pin is stored."""
    return shipped("tasks") / "pins" / f"{task_id}.json"


def read_pin(task_id: str) -> Pin | None:
    """Return a built-in task's pin, or None if the task is new and has none yet."""
    path = pin_path(task_id)
    return validate(Pin, read_json(path), path) if path.exists() else None


def measure_anchors(task: Task, split: str, seeds: Sequence[int], progress: Progress = silent) -> Anchors:
    """Play `random` and `oracle` on the given episodes."""

    def measure(name: str) -> Metric:
        metrics = play(heuristics(task)[name](task), task, split, seeds, progress, f"{name} (anchor)")
        return Metric.of(metrics[task.scenario.ranked])

    return Anchors(random=measure("random"), oracle=measure("oracle"))
