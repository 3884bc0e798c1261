"""Turns a task's id or file, and overrides, into a validated task."""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from pydantic import Field, model_validator

from edgemarl.core import fingerprint
from edgemarl.core.family import FAMILIES, Family, load_family
from edgemarl.core.metrics import Metric
from edgemarl.core.output_checks import OutputChecks
from edgemarl.core.registry import Extension, Registry
from edgemarl.core.scenario import Scenario
from edgemarl.core.simulator import Simulator
from edgemarl.data.documents import read_json, read_toml
from edgemarl.data.text import read_text
from edgemarl.errors import InputError, located, one_of, unknown
from edgemarl.files import user_path
from edgemarl.resources import shipped
from edgemarl.validation import Schema, check_format, plain, validate, whole_number

TaskName = str | os.PathLike[str]
"""A task's id, or the path of a user's TOML file."""

FORMAT = 1
MAX_NETWORKS = 100


class TrainingBudget(Schema):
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


class _TaskFile(Schema):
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
    """An id, or the path of the user's file as they gave it."""
    title: str
    paper: str
    family: Family
    scenario: Scenario
    overrides: dict[str, Any]
    training: TrainingBudget
    based_on: str | None = None
    """The built-in task whose tuned rules and presets apply: this one, or the one that a user's file is a copy of."""
    lineage: tuple[str, ...] = ()
    """The registered tasks that it comes from, itself among them."""

    @property
    def standard(self) -> bool:
        """Whether this is a built-in task exactly as shipped."""
        return self.id in built_in_tasks() and not self.overrides

    @cached_property
    def extensions(self) -> list[Extension]:
        """The extensions that brought the task, its family or anything that its scenario names."""
        return [
            *FAMILIES.extensions(*self.family.lineage),
            *self.scenario.extensions(),
            *TASKS.extensions(*self.lineage),
        ]

    @cached_property
    def metrics(self) -> dict[str, Metric]:
        """The family's metrics, in the units of this scenario."""
        settings = self.scenario.settings()

        def spelled(key: re.Match[str]) -> str:
            return str(settings.get(key[1], getattr(self.scenario, key[1], key[0])))

        return {
            name: replace(
                metric,
                unit=re.sub(r"\{(\w+)}", spelled, metric.unit),
                in_tables=metric.in_tables or name == self.family.ranked,
            )
            for name, metric in self.family.metrics.items()
        }

    @cached_property
    def fingerprint(self) -> str:
        """A hash of a fixed rollout on the test split."""
        return fingerprint.fingerprint(self.simulator(fingerprint.EPISODES, "test"), self.family.ranked)

    @cached_property
    def trained_on(self) -> "Task":
        """The task on which a policy for this one is trained: itself, or its source if its cap is 0."""
        return self if self.training.max_steps else load_task(str(self.training.source))

    def simulator(self, n_envs: int = 1, split: str = "train", reward: str = "own") -> Simulator[Any]:
        """Return a new simulator of this task."""
        simulator = self.family.simulator(self.scenario, n_envs, split, reward)
        if (extensions := FAMILIES.extensions(self.family.name)) or not simulator._exact_outputs:
            owner = " of ".join([f'the family "{self.family.name}"', *(each.name for each in extensions)])
            whole_number(f"{owner}: episode_steps", getattr(simulator, "episode_steps", None), least=1)
            for kind in (kind for kind in simulator.agent_types.values() if not kind.has_usable_actions):
                raise InputError(f"{owner}: the actions of {kind.name} should be a Discrete from 0, or a bounded Box")
            simulator.checks = OutputChecks(owner, simulator.agent_types, n_envs, self.metrics, self.family.ranked)
        self.input_warnings  # noqa: B018
        return simulator

    @cached_property
    def input_warnings(self) -> list[str]:
        """What may have been misread in the user's files. Each is issued once, when the task is first used."""
        for warning in (found := self.scenario.input_warnings()):
            warnings.warn(warning, stacklevel=1)
        return found


class Suite(Schema):
    """A set of tasks across which methods are ranked. Its members never change once it is released."""

    title: str
    tasks: list[str]


def suites() -> dict[str, Suite]:
    """Return the suites by name."""
    return {name: Suite(**table) for name, table in read_json(shipped("tasks") / "suites.json")["suites"].items()}


def built_in_tasks(suite: str | None = None) -> list[str]:
    """Return the ids of the tasks that come with edgemarl, or of those in one suite."""
    if suite is not None:
        known = suites()
        return known[one_of("suite", suite, list(known))].tasks
    return sorted(path.stem for path in shipped("tasks").glob("*.toml"))


def list_tasks(suite: str | None = None) -> list[str]:
    """Return the ids of the built-in tasks, and then those that extensions have registered.

    Args:
        suite: A suite's name, such as "core", for its tasks alone.

    """
    return [*built_in_tasks(suite), *(TASKS.all() if suite is None else ())]


class _Definition(NamedTuple):
    """What a task's name stands for."""

    file: _TaskFile
    based_on: str | None
    changes: dict[str, Any]
    """What a registered task lays over the file's scenario."""
    lineage: tuple[str, ...]


TASKS: Registry[_Definition] = Registry("task", None, built_in_tasks, "-v[0-9]+")


def register_task(
    task_id: str,
    scenario: Mapping[str, Any] | None = None,
    *,
    base: str | None = None,
    family: str | None = None,
    title: str = "",
    max_steps: int | None = None,
) -> None:
    """Give a task an id. Register its family and its demand model first.

    Args:
        task_id: Such as "my_cache-v0".
        scenario: Its scenario's keys. With a `base`, they are overrides of that task's.
        base: The id of a task to start from. Its tuned rules and presets apply.
        family: Its family. By default, that of `base`.
        title: One line about it, for `edgemarl tasks`.
        max_steps: The cap on training, in environment steps. By default that of `base`, or else ten million.

    """

    def make() -> _Definition:
        if base is None and family is None:
            raise InputError("it needs a family, or a base task")
        if base and base.lower().endswith(".toml"):
            raise InputError("base should be a task's id; a TOML file needs no registration")
        start = _define(base) if base else _Definition(_TaskFile(format=FORMAT, family="", scenario={}), None, {}, ())
        table = start.file.model_dump() | {"family": family or start.file.family, "title": title}
        training = start.file.training.model_dump() | ({} if max_steps is None else {"max_steps": max_steps})
        file = validate(_TaskFile, plain(table | {"training": training}))
        changes = _laid_over(start, FAMILIES[file.family].scenario.storable(scenario or {}))
        found = _Definition(file, start.based_on, changes, (*start.lineage, task_id))
        _scenario(found, {}, "scenario key")
        return found

    TASKS.add(task_id, make)


def load_task(name: TaskName, overrides: Mapping[str, Any] | None = None) -> Task:
    """Return the task with the given id or file. Each override replaces one key of its `[scenario]` table."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a task is an id or the path of a TOML file, but got {name!r:.60}")
    name = os.fspath(name)
    found = _define(name)
    file, family = found.file, FAMILIES[found.file.family]
    overrides = family.scenario.storable(overrides or {})
    with located(name):
        scenario = _scenario(found, overrides, "override")
    if scenario.ranked and len(family.lineage) == 1:  # A variant may have costs that the other metric leaves out.
        family = load_family(family.name, scenario.ranked)
    return Task(name, file.title, file.paper, family, scenario, overrides, file.training, found.based_on, found.lineage)


def on_networks(task: Task, networks: Sequence[Any]) -> list[Task]:
    """Return `task` with each of `networks` as its `topology`, in place of any network that its overrides give."""
    if not isinstance(networks, list | tuple) or not 0 < len(networks) <= MAX_NETWORKS:
        raise InputError(f"networks should be a list of 1 to {MAX_NETWORKS} topologies, but is {networks!r:.60}")
    if "topology" not in task.family.scenario.model_fields:
        raise InputError(f"{task.id} has no topology, so leave out networks")
    model = task.family.scenario
    changes = (model.storable({"topology": network}) for network in networks)
    return [load_task(task.id, model.replacing(task.overrides, change)) for change in changes]


def _laid_over(found: _Definition, overrides: dict[str, Any]) -> dict[str, Any]:
    """Return a registered task's changes and these overrides as one set of overrides."""
    family = FAMILIES.get(found.file.family)
    replaced = family.scenario.replaced(found.file.scenario | found.changes, overrides) if family else set()
    return {key: value for key, value in found.changes.items() if key not in replaced} | overrides


def _scenario(found: _Definition, overrides: dict[str, Any], kind: str) -> Scenario:
    model, changes = FAMILIES[found.file.family].scenario, _laid_over(found, overrides)
    table = model.overridden(found.file.scenario, changes)
    for key in changes.keys() - (known := model.keys_for(table)).keys():
        raise unknown(kind, key, known)
    return validate(model, table)


def _define(name: str) -> _Definition:
    built_in = name in built_in_tasks()
    if not built_in and not name.lower().endswith(".toml"):
        if name in suites():
            raise InputError(f'"{name}" is a suite, not a task; its tasks are {", ".join(built_in_tasks(name))}')
        return TASKS[name]
    table = plain(read_toml(path := _path_of(name) if built_in else user_path(name)))
    check_format(table, FORMAT, name)
    file = validate(_TaskFile, table, name)
    with located(name):  # Its data paths start at the file, wherever the command is run.
        keys = FAMILIES[file.family].scenario.data_paths(file.scenario)
        scenario = file.scenario | {key: str(path.parent / user_path(file.scenario[key])) for key in keys}
    return _Definition(file.model_copy(update={"scenario": scenario}), name if built_in else _original(table), {}, ())


def definition(task_id: str) -> str:
    """Return a hash of what a built-in task's file says, with the data beside it. It needs no rollout."""
    path = _path_of(task_id)
    table = plain(read_toml(path))
    scenario = table["scenario"]
    names = FAMILIES[table["family"]].scenario.data_paths(scenario)
    data = {key: read_text(path.parent / scenario[key]) for key in names}
    said = [table["family"], scenario | data, table.get("training")]
    return hashlib.sha256(json.dumps(said, sort_keys=True).encode()).hexdigest()[:16]


def _original(table: dict[str, Any]) -> str | None:
    """Return the built-in task that a user's file differs from least, if most of their scenario keys agree."""
    found, ours = [], table["scenario"]
    for task_id in built_in_tasks():
        other = plain(read_toml(_path_of(task_id)))
        keys = ours.keys() | other["scenario"].keys()
        changed = sum(ours.get(key) != other["scenario"].get(key) for key in keys)
        if other["family"] == table["family"] and 2 * changed < len(keys):
            found.append((changed, other.get("title") != table.get("title"), task_id))
    return min(found)[-1] if found else None


def _path_of(task_id: str) -> Path:
    return shipped("tasks") / f"{task_id}.toml"
