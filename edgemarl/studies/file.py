"""Reads a study file. docs/studies.md describes each key."""

import itertools
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from edgemarl.core.tasks import built_in_tasks
from edgemarl.data.documents import read_toml
from edgemarl.errors import InputError, unknown
from edgemarl.evaluation.evaluator import MAX_EPISODES
from edgemarl.training.presets import dotted, laid_over
from edgemarl.validation import Schema, check_format, plain, validate

FORMAT = 1
_MAX_SEEDS = _MAX_CANDIDATES = 1000

_Count = Annotated[int, Field(ge=1), BeforeValidator(plain)]


class _Checked(Schema):
    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                misplaced = cls is not Study and key in Study.model_fields
                advice = f'"{key}" belongs to the whole study, so it must come before the first table'
                kind = "method" if issubclass(cls, Recipe) else cls.__name__.lower()
                raise InputError(advice) if misplaced else unknown(f"{kind} key", key, cls.model_fields)
        return table


class Recipe(_Checked):
    """A finished policy, something to train for each seed, or something that learns while it is scored."""

    policy: str | list[str] | None = None
    """A list has one POLICY for each training run."""
    train: str | None = None
    online: str | None = None
    view: str | None = None
    steps: _Count | None = None
    arguments: dict[str, Any] = Field(default_factory=dict)
    settings: dict[str, Any] = Field(default_factory=dict)
    files: list[str] = Field(default_factory=list)
    sweep: dict[str, Any] = Field(default_factory=dict)
    """A list of values for each of some arguments, nested as `arguments` is."""

    def candidates(self) -> list[dict[str, Any]]:
        """Return each combination of the swept values, by dotted keys. Without a sweep, there is one empty one."""
        swept = dotted(self.sweep)
        return [dict(zip(swept, values, strict=True)) for values in itertools.product(*swept.values())]

    def with_values(self, values: dict[str, Any]) -> "Recipe":
        """Return the recipe that has one of the `candidates` among its arguments."""
        arguments = self.arguments
        for key, value in values.items():
            for part in reversed(key.split(".")):
                value = {part: value}
            arguments = laid_over(arguments, value)
        return self.model_copy(update={"arguments": arguments, "sweep": {}})


class Method(Recipe):
    """A `[method.LABEL]` table, with what differs on some tasks."""

    tasks: dict[str, Recipe] = Field(default_factory=dict)

    def on(self, task: str) -> Recipe:
        """Return the recipe for one task, whose own table is laid over the method's."""
        changes = self.tasks.get(task, Recipe()).model_dump(exclude_unset=True)
        return Recipe(**laid_over(self.model_dump(exclude={"tasks"}), changes))


class Grid(_Checked):
    """A `[[grid]]` table: every method on every task, at every combination of the swept values."""

    name: str = ""
    suite: str | None = None
    """Only for reading: its tasks join `tasks`."""
    tasks: list[str] = Field(default_factory=list)
    methods: list[str] = Field(default_factory=list)
    overrides: dict[str, Any] = Field(default_factory=dict)
    sweep: dict[str, list[Any]] = Field(default_factory=dict)
    seeds: list[Annotated[int, Field(ge=0, lt=2**32)]] = [0, 1, 2]
    steps: _Count | None = None

    @model_validator(mode="before")
    @classmethod
    def _spell_out_suite(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("suite") is None or not isinstance(table.get("tasks", []), list):
            return table
        return table | {"suite": None, "tasks": [*built_in_tasks(table["suite"]), *table.get("tasks", [])]}

    @model_validator(mode="before")
    @classmethod
    def _count_seeds(cls, table: Any) -> Any:
        if not isinstance(table, dict) or isinstance(table.get("seeds", []), list):
            return table
        count = plain(table["seeds"])
        if type(count) is not int or not 1 <= count <= _MAX_SEEDS:
            raise ValueError(f"seeds is {count!r:.60}, but it should be a count from 1 to {_MAX_SEEDS}, or a list")
        return table | {"seeds": list(range(count))}


class Study(Grid):
    """The whole file. Its grid keys are the only grid, or else the defaults of each `[[grid]]`."""

    format: int
    episodes: Annotated[_Count, Field(le=MAX_EPISODES)] = 32
    split: Literal["train", "validation", "test"] = "test"
    plugins: list[str] = Field(default_factory=list)
    timeout_minutes: float | None = Field(default=None, gt=0)
    method: dict[str, Method] = Field(default_factory=dict)
    grid: list[Grid] = Field(default_factory=list)

    def grids(self) -> list[Grid]:
        """Return the grids, each with its name and its defaults filled in."""
        defaults = {key: getattr(self, key) for key in Grid.model_fields}
        return [
            Grid.model_validate(defaults | {"name": f"grid {number}"} | grid.model_dump(exclude_unset=True))
            for number, grid in enumerate(self.grid, start=1)
        ] or [Grid(**defaults)]


def read_study(path: Path) -> Study:
    """Return the study in a TOML file. Unless it names itself, it has the file's name."""
    return _checked_study(read_toml(path), path.stem, path)


def study_of(table: Mapping[str, Any]) -> Study:
    """Return the study in a dict that has the keys of a study file. It needs no format."""
    return _checked_study({"format": FORMAT, **table}, "study", "the study")


def _as_json(value: Any) -> Any:
    if isinstance(value, range):
        return list(value)
    if (converted := plain(value)) is value:
        raise TypeError
    return converted


def _checked_study(table: dict[str, Any], name: str, path: Path | str) -> Study:
    check_format(table, FORMAT, path)
    try:
        table = json.loads(json.dumps(table, allow_nan=False, default=_as_json))
    except (TypeError, ValueError):
        raise InputError(
            f"{path}: a study cannot hold dates, times, inf or nan, nor Python objects; write text in quotes, "
            'give a table as the path of its file, and a function as "file.py:function"'
        ) from None
    study = validate(Study, table | {"name": table.get("name") or name}, path)
    _check_list([grid.name.lower() for grid in study.grids()], f"{path}: the list of grids")
    for grid in study.grids():
        place = f"{path}, {grid.name}" if study.grid else path
        lists = {"tasks": grid.tasks, "methods": grid.methods, "seeds": grid.seeds}
        for key, values in (lists | {f"sweep.{key}": values for key, values in grid.sweep.items()}).items():
            _check_list(values, f'{place}: "{key}"')
        for key in grid.sweep.keys() & grid.overrides.keys():
            raise InputError(f'{place}: "{key}" is in both overrides and sweep; keep one')
        # marl-eval does not tell cases apart.
        _check_list([label.lower() for label in grid.methods], f'{place}: "methods"')
    for label, method in study.method.items():
        _check_method(study, label, method, f'{path}: method "{label}"')
    return study


def _check_method(study: Study, label: str, method: Method, subject: str) -> None:
    listed = dict.fromkeys(task for grid in study.grids() for task in grid.tasks)
    for task in method.tasks:
        if task not in listed:
            raise InputError(f"{subject}: {unknown('task of this study', task, listed)}")
    for task in (task for grid in study.grids() if label in grid.methods for task in grid.tasks):
        _check_recipe(method.on(task), f"{subject} on {task}" if method.tasks else subject)


def _check_recipe(method: Recipe, subject: str) -> None:
    if [method.policy, method.train, method.online].count(None) != 2:
        raise InputError(f'{subject} needs one of "policy", "train" and "online"')
    if method.online is not None and (method.steps or method.settings or method.sweep):
        raise InputError(
            f"{subject} learns during each scored episode, so it takes no steps, settings or sweep; override the "
            'length of the episode, and compare arguments with split = "validation"'
        )
    if method.policy is not None and (method.steps or method.arguments or method.settings or method.sweep):
        raise InputError(f"{subject} is not trained, so it takes no steps, arguments, settings or sweep")
    if isinstance(method.policy, list):
        _check_list(method.policy, f'{subject}: "policy"')
    swept = dotted(method.sweep)
    for key, values in swept.items():
        if not isinstance(values, list):
            raise InputError(f'{subject}: "sweep.{key}" should be a list of the values to try')
        _check_list(values, f'{subject}: "sweep.{key}"')
        if key in dotted(method.arguments):
            raise InputError(f'{subject} has "{key}" in both arguments and sweep; keep one')
    if math.prod(map(len, swept.values())) > _MAX_CANDIDATES:
        raise InputError(f"{subject} sweeps more than {_MAX_CANDIDATES:,} combinations; try fewer values")
    for key in method.settings.keys() & {"steps", "arguments"}:
        raise InputError(f'{subject} should have "{key}" beside "train", not under "settings"')


def _check_list(values: Any, subject: str) -> None:
    if not values:
        raise InputError(f"{subject} is missing or empty")
    seen = set()
    for text in (json.dumps(plain(value), sort_keys=True, ensure_ascii=False) for value in values):
        if text in seen:
            raise InputError(f"{subject} has {text} twice")
        seen.add(text)
