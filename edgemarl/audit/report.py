"""What an audit finds, and the audits that are stored for the built-in tasks."""

import functools
from pathlib import Path
from typing import Any, Literal, NamedTuple

from edgemarl.core.registry import Digests
from edgemarl.core.tasks import built_in_tasks
from edgemarl.resources import shipped
from edgemarl.scoring.results import Record, Result

LINES = {
    "rule": ("The best rule", "Is a simple rule enough?"),
    "planner": ("The best planner", "Does knowing the demand model help?"),
    "constant": ("The best constant action", "Must a policy use its observations?"),
    "myopic": ("The oracle, planning one step ahead", "Does foresight matter?"),
    "alone": ("The oracle, with each agent planning alone", "Does coordination matter?"),
    "bound": ("A bound on any policy", "How far may the oracle be from optimal?"),
}
"""What each line measures, and the question that it answers, by its key."""


class Line(NamedTuple):
    """One line of an audit, in words."""

    what: str
    question: str
    score: float | None
    policy: str


class Audit(Record):
    """A score for each of `LINES`, or None where that does not apply. docs/formats.md describes each field."""

    format: Literal[1] = 1
    task: str
    overrides: dict[str, Any]
    fingerprint: str
    episodes: int
    rule: float | None
    planner: float | None
    constant: float | None
    myopic: float | None
    alone: float | None
    bound: float | None
    policies: dict[str, str]
    """The heuristic behind each of the first three lines."""
    values: dict[str, dict[str, float]]
    """The parameters of every heuristic that has any."""
    trials: dict[str, int]
    """How many other values this audit tried for each."""
    warnings: list[str]
    extensions: Digests = {}
    versions: dict[str, str]

    def lines(self) -> list[Line]:
        """Return the lines in their order."""
        return [Line(*words, getattr(self, key), self.policies.get(key, "")) for key, words in LINES.items()]


def audit_path(task_id: str) -> Path:
    """Return where a built-in task's audit is stored."""
    return shipped("tasks") / "audits" / f"{task_id}.json"


@functools.cache
def stored_audit(task_id: str) -> Audit | None:
    """Return a built-in task's audit, or None if the task is new and has none yet."""
    return Audit.read(path) if (path := audit_path(task_id)).exists() else None


def constant_beside(result: Result) -> float | None:
    """Return the score of the best constant action, if `result` is an official one in a view."""
    audit = stored_audit(result.task) if result.view and result.official and result.task in built_in_tasks() else None
    return audit.constant if audit else None
