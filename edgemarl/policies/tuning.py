"""The parameters of the rules that have any. `scripts/tune_rules.py` chooses them for each task on validation seeds."""

import functools
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from edgemarl.data.documents import read_json
from edgemarl.policies.heuristic import Heuristic, Prepare
from edgemarl.policies.protocol import MakePolicy, TaskInfo
from edgemarl.registry import Task
from edgemarl.resources import shipped

FORMAT = 1


class Parameter(NamedTuple):
    """A number in a rule: its value where the rule was not tuned, and the range that tuning searches."""

    default: float
    low: float
    high: float


class TunedRule(Heuristic):
    """A heuristic with parameters."""

    PARAMETERS: ClassVar[dict[str, Parameter]]

    def __init__(self, values: dict[str, float], task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self.values = values

    @classmethod
    def with_values(cls, values: dict[str, float], task: Task) -> MakePolicy:
        """Return the rule's `make_policy` under these values of its parameters."""
        return functools.partial(cls, values)


class Tuned:
    """The entry of a rule with parameters in a family's table of heuristics."""

    def __init__(self, name: str, rule: type[TunedRule]) -> None:
        self.name, self.rule = name, rule

    def values(self, task_id: str | None) -> dict[str, float]:
        """Return the values that were tuned on a built-in task, or the defaults without one."""
        defaults = {key: parameter.default for key, parameter in self.rule.PARAMETERS.items()}
        return defaults | stored_values(task_id).get(self.name, {})

    def __call__(self, task: Task) -> MakePolicy:
        return self.rule.with_values(self.values(task.based_on), task)


def tuned(**rules: type[TunedRule]) -> dict[str, Prepare]:
    """Return the entries of some rules in a table of heuristics."""
    return {name: Tuned(name, rule) for name, rule in rules.items()}


def values_path(task_id: str) -> Path:
    """Return where the tuned values of a built-in task's rules are stored."""
    return shipped("baselines") / "rules" / f"{task_id}.json"


def stored_values(task_id: str | None) -> dict[str, Any]:
    """Return the values of each rule that was tuned on a task."""
    return read_json(values_path(task_id))["rules"] if task_id and values_path(task_id).exists() else {}
