"""Turns a task's id or file, and overrides, into a validated task."""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from edgemarl.data.documents import read_json, read_toml
from edgemarl.data.text import read_text
from edgemarl.errors import InputError, one_of, unknown
from edgemarl.files import user_path
from edgemarl.resources import shipped
from edgemarl.sim import fingerprint
from edgemarl.sim.families import Family, load_family
from edgemarl.sim.scenario import Scenario
from edgemarl.sim.simulator import Simulator
from edgemarl.validation import Table, check_format, plain, validate

TaskName = str | os.PathLike[str]
"""A built-in task's id, or the path of a user's TOML file."""

FORMAT = 1


class TrainingBudget(Table):
    """The `[training]` table of a task file."""

    max_steps: int = Field(default=10_000_000, ge=0)
    """With 0, a policy is trained on `source` alone."""
    source: str | None = None
    """For a transfer task, the task on which training is free."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if not self.max_steps and self.source is None:
            raise ValueError("training.max_steps is 0, so training.source must name the task to train on")
        return self


class _TaskFile(Table):
    format: int
    family: str
    title: str = ""
    paper: str = ""
    scenario: dict[str, Any]
    training: TrainingBudget = Field(default_factory=TrainingBudget)


@dataclass(frozen=True)
class Task:
    """A task with its overrides applied."""

    id: str
    """A built-in id, or the path of the user's file as they gave it."""
    title: str
    paper: str
    family: Family
    scenario: Scenario
    overrides: dict[str, Any]
    training: TrainingBudget
    based_on: str | None = None
    """The built-in task whose tuned rules and presets apply: this one, or the one that a user's file is a copy of."""

    @property
    def standard(self) -> bool:
        """Whether this is a built-in task exactly as shipped."""
        return self.id in list_tasks() and not self.overrides

    @cached_property
    def fingerprint(self) -> str:
        """A hash of a fixed rollout on the test split."""
        return fingerprint.fingerprint(self.simulator(fingerprint.EPISODES, "test"))

    @cached_property
    def trained_on(self) -> "Task":
        """The task on which a policy for this one is trained: itself, or its source if its cap is 0."""
        return self if self.training.max_steps else load_task(str(self.training.source))

    def simulator(self, n_envs: int = 1, split: str = "train", reward: str = "own") -> Simulator[Any]:
        """Return a new simulator of this task."""
        simulator = self.family.simulator(self.scenario, n_envs, split, reward)
        self.input_warnings  # noqa: B018
        return simulator

    @cached_property
    def input_warnings(self) -> list[str]:
        """What may have been misread in the user's files. Each is issued once, when the task is first used."""
        for warning in (found := self.scenario.input_warnings()):
            warnings.warn(warning, stacklevel=1)
        return found


class Suite(Table):
    """A set of tasks across which methods are ranked. Its members never change once it is released."""

    title: str
    tasks: list[str]


def suites() -> dict[str, Suite]:
    """Return the suites by name."""
    return {name: Suite(**table) for name, table in read_json(shipped("tasks") / "suites.json")["suites"].items()}


def list_tasks(suite: str | None = None) -> list[str]:
    """Return the ids of the built-in tasks.

    Args:
        suite: "challenge", "placement" or "papers", for the tasks of that suite alone.

    """
    if suite is not None:
        known = suites()
        return known[one_of("suite", suite, list(known))].tasks
    return sorted(path.stem for path in shipped("tasks").glob("*.toml"))


def load_task(name: TaskName, overrides: Mapping[str, Any] | None = None) -> Task:
    """Return the task with the given id or file. Each override replaces one key of its `[scenario]` table."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a task is an id or the path of a TOML file, but got {name!r:.60}")
    name = os.fspath(name)
    path = _find(name)
    table = plain(read_toml(path))
    check_format(table, FORMAT, name)
    file = validate(_TaskFile, table, name)
    try:
        family = load_family(file.family)
        scenario = _beside(path, file.scenario, family.scenario)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    overrides = family.scenario.storable(overrides or {})
    for key in overrides:
        if key not in family.scenario.model_fields:
            raise unknown(f"{name} override", key, family.scenario.model_fields)
    try:
        settings = family.scenario.overridden(scenario, overrides)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    checked, based_on = validate(family.scenario, settings, name), name if name in list_tasks() else _original(table)
    return Task(name, file.title, file.paper, family, checked, overrides, file.training, based_on)


def definition(task_id: str) -> str:
    """Return a hash of what a built-in task's file says, with the data beside it. It needs no rollout."""
    path = _find(task_id)
    table = plain(read_toml(path))
    scenario = table["scenario"]
    names = load_family(table["family"]).scenario.data_paths(scenario)
    data = {key: read_text(path.parent / scenario[key]) for key in names}
    said = [table["family"], scenario | data, table.get("training")]
    return hashlib.sha256(json.dumps(said, sort_keys=True).encode()).hexdigest()[:16]


def _original(table: dict[str, Any]) -> str | None:
    """Return the built-in task that a user's file differs from least, if most of their scenario keys agree."""
    found, ours = [], table["scenario"]
    for task_id in list_tasks():
        other = plain(read_toml(_find(task_id)))
        keys = ours.keys() | other["scenario"].keys()
        changed = sum(ours.get(key) != other["scenario"].get(key) for key in keys)
        if other["family"] == table["family"] and 2 * changed < len(keys):
            found.append((changed, other.get("title") != table.get("title"), task_id))
    return min(found)[-1] if found else None


def _find(name: str) -> Path:
    if name in list_tasks():
        return shipped("tasks") / f"{name}.toml"
    if name.lower().endswith(".toml"):
        return user_path(name)
    if name in suites():
        raise InputError(f'"{name}" is a suite, not a task; its tasks are {", ".join(list_tasks(name))}')
    raise unknown("task", name, list_tasks())


def _beside(task_file: Path, table: dict[str, Any], scenario: type[Scenario]) -> dict[str, Any]:
    """Make the data paths in a task file relative to that file, wherever the command is run."""
    return table | {key: str(task_file.parent / user_path(table[key])) for key in scenario.data_paths(table)}
