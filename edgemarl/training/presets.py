"""The learning baselines' hyperparameters, by preset and task."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from edgemarl.data.documents import read_toml
from edgemarl.errors import InputError, unknown
from edgemarl.policies.heuristic import Kind
from edgemarl.registry import Task
from edgemarl.resources import shipped
from edgemarl.validation import Table, check_format, plain, validate

FORMAT = 1
FURTHER_RUN = "seed-"
"""A baseline's further shipped runs lie inside the folder of its first, under this and their seed."""


class Settings(Table):
    """Everything that decides how one training run goes, but for its task and seed."""

    algorithm: str
    """A name in `edgemarl.algorithms.common.catalogue`."""
    policy: str = "MlpPolicy"
    steps: int = Field(ge=1)
    """Environment steps: one step of all agents, summed over parallel episodes."""
    n_envs: int = Field(default=1, ge=1)
    reward: str = "own"
    view: str | None = None
    scenario: dict[str, Any] = Field(default_factory=dict)
    """Overrides of the task that hold in training only. A user's own overrides outrank them."""
    agent_types: list[str] | None = None
    """The types that each get a model, in training order. By default, all of the task's."""
    normalize: dict[str, Any] | None = None
    """Arguments of SB3's `VecNormalize`, if it is used."""
    action_noise: float | None = Field(default=None, gt=0)
    """The standard deviation of the Gaussian noise with which a deterministic actor explores."""
    arguments: dict[str, Any] = Field(default_factory=dict)
    """Arguments of the algorithm's class."""
    validations: int = Field(default=0, ge=0, le=1000)
    """How often the policy is measured on validation episodes during training. This does not change the weights."""


class _BaselineFile(Table):
    format: int
    families: list[str]
    kind: Kind = "rl"
    shared: dict[str, Any] = Field(default_factory=dict)
    tuned: dict[str, Any] | None = None
    paper: dict[str, Any] | None = None
    compact: dict[str, Any] | None = None


def baseline_names() -> list[str]:
    """Return the names that `edgemarl train` takes, without presets."""
    return sorted(path.stem for path in shipped("baselines").glob("*.toml"))


@functools.cache
def baseline_kind(baseline: str) -> Kind | None:
    """Return the kind of "name" or "name:preset", or None if there is no such baseline."""
    name = baseline.partition(":")[0]
    return _read_baseline(name).kind if name in baseline_names() else None


def _read_baseline(name: str) -> _BaselineFile:
    table = read_toml(path := shipped("baselines") / f"{name}.toml")
    check_format(table, FORMAT, path.name)
    return validate(_BaselineFile, table, path.name)


def shipped_run(name: str, task_id: str) -> Path | None:
    """Return the shipped run folder of "baseline", or of its further run "baseline@SEED", if the task has one."""
    baseline, at, seed = name.partition("@")
    baseline = baseline.removesuffix(":tuned")
    first = shipped("baselines") / "weights" / baseline / task_id
    if baseline not in baseline_names() or not first.is_dir():
        return None
    return next((folder for folder in first.iterdir() if folder.name == f"{FURTHER_RUN}{seed}"), None) if at else first


def load_settings(baseline: str, task: Task, changes: Mapping[str, Any] | None = None) -> Settings:
    """Return the settings of "name" or "name:preset" on `task`, with `changes` laid over them.

    In a baseline's file, `[shared]` holds for every preset, and `[tuned]`, `[paper]` or `[compact]` is laid over it.
    Each may have a table for a family and one for a task, such as `[tuned.families.placement]` and
    `[tuned.tasks.fed_cache-v0]`, which are laid over it in that order.
    """
    name, _, preset = baseline.partition(":")
    if name not in baseline_names():
        raise unknown("baseline", name, baseline_names())
    file = _read_baseline(name)
    presets = file.model_dump(include={"tuned", "paper", "compact"}, exclude_none=True)
    if file.compact is None:
        presets.setdefault("tuned", {})
    if not preset and "tuned" not in presets:
        raise InputError(f"{name} has settings for the compact view only; name it as {name}:compact")
    if preset and preset not in presets:
        raise unknown(f"{name} preset", preset, presets)
    if task.family.name not in file.families:
        raise InputError(
            f"{name} supports {' and '.join(file.families)} tasks, but {task.id} is a {task.family.name} task"
        )
    if not task.training.max_steps:
        raise InputError(f"{task.id} allows no training; train on {task.training.source}, and evaluate that run here")
    merged: dict[str, Any] = {}
    for layer in (file.shared, presets[preset or "tuned"]):
        merged = laid_over(merged, {key: value for key, value in layer.items() if key not in ("families", "tasks")})
        merged = laid_over(merged, layer.get("families", {}).get(task.family.name, {}))
        merged = laid_over(merged, layer.get("tasks", {}).get(task.based_on, {}))
    merged["steps"] = min(merged["steps"], task.training.max_steps)
    settings = validate(Settings, laid_over(merged, plain(changes or {})), baseline)
    if settings.steps > task.training.max_steps:
        raise InputError(f"steps is {settings.steps:,}, but {task.id} caps training at {task.training.max_steps:,}")
    return settings


def differing(one: Settings, other: Settings) -> list[str]:
    """Return the dotted keys whose values differ, such as "arguments.gamma"."""
    ours, theirs = dotted(one.model_dump()), dotted(other.model_dump())
    return sorted(key for key in ours | theirs if ours.get(key, {}) != theirs.get(key, {}))


def dotted(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the values in nested tables, by keys such as "policy_kwargs.net_arch"."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        found |= dotted(value, f"{prefix}{key}.") if isinstance(value, dict) and value else {prefix + key: value}
    return found


def laid_over(under: dict[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Return `under` with the values of `over`, merging the tables that both have."""
    return under | {
        key: laid_over(under[key], value) if isinstance(value, dict) and isinstance(under.get(key), dict) else value
        for key, value in over.items()
    }
