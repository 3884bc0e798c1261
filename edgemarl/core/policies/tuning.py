"""The parameters of the heuristics that have any, and the files that hold their tuned values."""

import functools
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import ClassVar, NamedTuple

from edgemarl.core.policies.heuristic import Heuristic, Listed, family_heuristics
from edgemarl.core.policies.protocol import MakePolicy, TaskInfo
from edgemarl.core.tasks import Task
from edgemarl.data.documents import read_json
from edgemarl.errors import InputError, located, one_of
from edgemarl.files import write_atomically
from edgemarl.resources import shipped
from edgemarl.validation import Schema, check_format, validate

FORMAT = 1
MAX_BYTES = 2**20

Values = dict[str, float]


class Parameter(NamedTuple):
    """A number in a rule: its value where the rule was not tuned, and the range that tuning searches."""

    default: float
    low: float
    high: float


class TunedRule(Heuristic):
    """A heuristic that `edgemarl audit` can tune. `PARAMETERS` declares what `self.values` holds."""

    PARAMETERS: ClassVar[dict[str, Parameter]]

    @classmethod
    def listed(cls, name: str) -> Listed:
        return Tuned(name, cls)

    def __init__(self, values: Values, task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self.values = values

    @classmethod
    def parameters(cls, task: Task) -> dict[str, Parameter]:
        """Return the rule's parameters on `task`."""
        return cls.PARAMETERS

    @classmethod
    def all_choices(cls, task: Task) -> list[Values]:
        """Return every setting of the parameters, if there are so few that tuning tries them all."""
        return []

    @classmethod
    def with_values(cls, values: Values, task: Task) -> MakePolicy:
        """Return the rule's `make_policy` under these values of its parameters."""
        return functools.partial(cls, values)

    @classmethod
    def for_trials(cls, task: Task) -> Callable[[Values], MakePolicy]:
        """Return `with_values` on one task, in the form that is quickest for trying many values."""
        return lambda values: cls.with_values(values, task)


class Tuned(Listed):
    """The entry of a rule with parameters in a family's table of heuristics."""

    def __init__(self, name: str, rule: type[TunedRule]) -> None:
        super().__init__(lambda task: rule.with_values(self.values(task), task), rule.KIND, rule.unmet_need)
        self.name, self.rule = name, rule

    def values(self, task: Task) -> Values:
        """Return the values that hold on `task`: the user's, else those of its built-in task, else the defaults."""
        if task.scenario.rules:
            _check(task.scenario.rules, task)
        return values_of(self.name, self.rule.parameters(task), task.based_on, task.scenario.rules)


class _ValuesFile(Schema):
    format: int
    rules: dict[str, Values]


def values_path(task_id: str) -> Path:
    """Return where the tuned values of a built-in task's rules are stored."""
    return shipped("baselines") / "rules" / f"{task_id}.json"


def tuned_values(task_id: str | None, own: Path | None = None) -> dict[str, Values]:
    """Return the values of each rule that was tuned on a built-in task, with those in a user's file laid over them."""
    found = _read(values_path(task_id)) if task_id and values_path(task_id).exists() else {}
    return found | {name: found.get(name, {}) | values for name, values in (_read(own) if own else {}).items()}


def values_of(name: str, parameters: Mapping[str, Parameter], task_id: str | None, own: Path | None) -> Values:
    """Return one rule's `tuned_values`, and the default of each parameter that they leave out."""
    stored = tuned_values(task_id, own).get(name, {})
    return {key: stored.get(key, parameter.default) for key, parameter in parameters.items()}


def write_values(path: Path, values: Mapping[str, Values], overwrite: bool) -> None:
    """Store the values of some rules."""
    write_atomically(path, json.dumps({"format": FORMAT, "rules": values}, indent=1) + "\n", overwrite=overwrite)


def _read(path: Path) -> dict[str, Values]:
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES // 2**20} MiB, so it is not a file of tuned rules")
    table = read_json(path)
    check_format(table, FORMAT, path)
    return validate(_ValuesFile, table, path).rules


def _check(path: Path, task: Task) -> None:
    rules = {name: listed.rule for name, listed in family_heuristics(task).items() if isinstance(listed, Tuned)}
    for name, values in _read(path).items():
        with located(path):
            parameters = rules[one_of(f"tuned {task.family.name} rule", name, rules)].parameters(task)
            for key, value in values.items():
                _, low, high = parameters[one_of(f"parameter of {name}", key, parameters)]
                if not low <= value <= high:
                    raise InputError(f"{key} of {name} is {value:g}, but it should be from {low:g} to {high:g}")
