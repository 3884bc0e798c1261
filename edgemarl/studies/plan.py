"""Expands a study into jobs. Whatever can be found wrong without running anything is found here."""

import contextlib
import functools
import itertools
import json
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from edgemarl.errors import InputError, require_extra, unknown
from edgemarl.evaluation.evaluator import stored_reference_scores, warn_of_data
from edgemarl.evaluation.naming import parse_policy, python_name
from edgemarl.files import user_path
from edgemarl.policies.heuristic import heuristics
from edgemarl.registry import Task, load_task
from edgemarl.scoring.results import Record, ReferenceScores
from edgemarl.studies import inputs
from edgemarl.studies.file import Grid, Recipe, Study, read_study
from edgemarl.studies.jobs import Function, Job
from edgemarl.training.presets import baseline_names, load_settings
from edgemarl.validation import plain
from edgemarl.views.base import view_classes

_MAX_CELLS = 100_000


class Place(NamedTuple):
    """A cell's place in a study. A policy that is not trained has no seed."""

    setting: str
    method: str
    seed: int | None

    def __str__(self) -> str:
        return f"{self.method} on {self.setting}" + ("" if self.seed is None else f", seed {self.seed}")


class Layout(Record):
    """The settings and methods of one grid."""

    name: str
    settings: list[str]
    methods: list[str]
    swept: list[str]


@dataclass
class Plan:
    """A study as jobs, by key. Cells that come to the same work share a job."""

    study: Study
    home: Path
    """The study file's folder, where its relative paths start."""
    grids: list[Layout] = field(default_factory=list)
    tasks: dict[str, Task] = field(default_factory=dict)
    """The task of each setting."""
    references: dict[str, ReferenceScores | tuple[str, str]] = field(default_factory=dict)
    """For each setting, the published reference scores, or else the jobs that evaluate `random` and `oracle`."""
    cells: dict[Place, str] = field(default_factory=dict)
    jobs: dict[str, Job] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)


def plan_study(path: Path) -> Plan:
    """Return the plan of the study in a file."""
    planner = _Planner(Plan(read_study(path), path.resolve().parent))
    study = planner.plan.study
    if sum(_most_cells(grid) for grid in study.grids()) > _MAX_CELLS:
        raise InputError(f"{path} has more than {_MAX_CELLS:,} cells; split it into several studies")
    with contextlib.chdir(planner.plan.home):
        for grid in study.grids():
            with _located(f"{path}, {grid.name}" if study.grid else path):
                planner.add_grid(grid)
    return planner.plan


def check_training(plan: Plan, keys: Collection[str]) -> None:
    """Raise if a baseline among these jobs refuses its arguments or its task. It builds their models to see."""
    untried = {
        (place.setting, place.method): settings
        for place, key in plan.cells.items()
        if key in keys and (settings := plan.jobs[key].settings)
    }
    for (setting, label), settings in untried.items():
        require_extra("train", "stable_baselines3", f"training {label}")
        from edgemarl.training.trainer import new_session

        with contextlib.chdir(plan.home), _located(f'method "{label}" on {setting}'):
            new_session(plan.tasks[setting].trained_on, settings, seed=0)


def setting_name(task: str, overrides: dict[str, Any]) -> str:
    """Return what a task with overrides is called, such as "fed_cache-v0 capacity=10"."""
    pairs = (f"{key}={json.dumps(overrides[key], sort_keys=True, ensure_ascii=False)}" for key in sorted(overrides))
    return " ".join([task, *pairs])


class _Planner:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._digest = functools.cache(inputs.digest_of)
        self._planned: dict[tuple[str, str], Job] = {}

    def add_grid(self, grid: Grid) -> None:
        settings = [
            self._add_setting(task, plain(grid.overrides | dict(zip(grid.sweep, values, strict=True))))
            for task in grid.tasks
            for values in itertools.product(*grid.sweep.values())
        ]
        self.plan.grids.append(Layout(name=grid.name, settings=settings, methods=grid.methods, swept=list(grid.sweep)))
        for setting, label in itertools.product(settings, grid.methods):
            task = self.plan.tasks[setting]
            method = self._recipe(label, task)
            with _located(f'method "{label}"'):
                job = self._job(task, method, method.steps or grid.steps)
                if self._planned.setdefault((setting, label), job) != job:
                    raise InputError(f"an earlier grid trains it on {setting} for other steps; give one another label")
            for seed in grid.seeds if method.train else [None]:
                place = Place(setting, label, seed)
                self.plan.cells[place] = self._add_job(job.model_copy(update={"seed": seed}), str(place))

    def _add_setting(self, task_name: str, overrides: dict[str, Any]) -> str:
        name, study = setting_name(task_name, overrides), self.plan.study
        if name not in self.plan.tasks:
            task = self.plan.tasks[name] = load_task(task_name, overrides)
            warn_of_data(task, study.split)

            def reference(policy: str) -> str:
                return self._add_job(self._job(task, Recipe(policy=policy), None), f"{policy} (reference) on {name}")

            stored = stored_reference_scores(task, range(study.episodes), study.split)
            self.plan.references[name] = stored or (reference("random"), reference("oracle"))
        return name

    def _add_job(self, job: Job, description: str) -> str:
        key = job.key()
        self.plan.jobs.setdefault(key, job)
        self.plan.descriptions.setdefault(key, description)
        return key

    def _recipe(self, label: str, task: Task) -> Recipe:
        defined = self.plan.study.method
        if label in defined:
            return defined[label].on(task.id)
        named = parse_policy(label, task)
        if not named.is_heuristic and label.partition(":")[0] in baseline_names():
            return Recipe(train=label)
        # A bare word that is no folder is more likely a misspelt label than a path.
        if named.is_heuristic or set(label) & set("./\\=") or (label and user_path(label).is_dir()):
            return Recipe(policy=label)
        raise unknown(f"{task.id} method", label, [*defined, *heuristics(task), *baseline_names()])

    def _job(self, task: Task, method: Recipe, steps: int | None) -> Job:
        files = inputs.task_files(task) + [file for name in method.files for file in inputs.files_under(name)]
        work: dict[str, Any]
        algorithm = None
        if method.view is not None:
            view_classes(task.family.name, method.view)
        if method.train is None:
            assert method.policy is not None
            work = {"policy": method.policy, "view": method.view}
            files += inputs.policy_files(method.policy, task)
        elif python := python_name(method.train):
            if method.settings:
                raise InputError('"settings" is for baselines; a training function takes "arguments"')
            cap = task.trained_on.training.max_steps
            if steps and steps > cap:
                raise InputError(f"steps is {steps:,}, but {task.trained_on.id} caps training at {cap:,}")
            function = Function(name=method.train, steps=steps or cap, arguments=method.arguments)
            work = {"function": function, "view": method.view}
            files += inputs.python_files(python)
        else:
            changes = method.settings | {"arguments": method.arguments} | ({"steps": steps} if steps else {})
            changes |= {"view": method.view} if method.view else {}
            settings = load_settings(method.train, task.trained_on, changes)
            work = {"baseline": method.train.removesuffix(":tuned"), "settings": settings}
            algorithm = settings.algorithm
        return Job(
            **work,
            task=task.id,
            overrides=task.overrides,
            fingerprint=task.fingerprint,
            split=self.plan.study.split,
            episodes=self.plan.study.episodes,
            inputs={file.as_posix(): self._digest(file) for file in sorted(files)},
            installation=inputs.installation(task, method.policy, algorithm),
        )


def _most_cells(grid: Grid) -> int:
    return len(grid.tasks) * len(grid.methods) * len(grid.seeds) * math.prod(map(len, grid.sweep.values()))


@contextlib.contextmanager
def _located(place: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
