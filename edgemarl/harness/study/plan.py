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
from edgemarl.files import user_path
from edgemarl.harness.baselines import baseline_names, load_settings
from edgemarl.harness.evaluation import stored_anchors, warn_of_cautions
from edgemarl.harness.loading import PYTHON_FILE
from edgemarl.harness.results import Anchors, Record
from edgemarl.harness.study import inputs
from edgemarl.harness.study.file import Grid, Recipe, Study, read_study
from edgemarl.harness.study.jobs import Function, Job
from edgemarl.policies.heuristic import heuristics
from edgemarl.registry import Task, load_task
from edgemarl.validation import plain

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
    anchors: dict[str, Anchors | tuple[str, str]] = field(default_factory=dict)
    """For each setting, the published anchors, or else the jobs that play `random` and `oracle`."""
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
        from edgemarl.harness.training import new_session

        with contextlib.chdir(plan.home), _located(f'method "{label}" on {setting}'):
            new_session(plan.tasks[setting], settings, seed=0)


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
            warn_of_cautions(task, study.split)

            def anchor(policy: str) -> str:
                return self._add_job(self._job(task, Recipe(policy=policy), None), f"{policy} (anchor) on {name}")

            stored = stored_anchors(task, range(study.episodes), study.split)
            self.plan.anchors[name] = stored or (anchor("random"), anchor("oracle"))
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
        if label not in heuristics(task) and label.partition(":")[0] in baseline_names():
            return Recipe(train=label)
        if label in heuristics(task) or set(label) & set("./\\=") or (label and user_path(label).is_dir()):
            return Recipe(policy=label)
        raise unknown(f"{task.id} method", label, [*defined, *heuristics(task), *baseline_names()])

    def _job(self, task: Task, method: Recipe, steps: int | None) -> Job:
        files = inputs.task_files(task) + [file for name in method.files for file in inputs.files_under(name)]
        work: dict[str, Any]
        algorithm = None
        if method.train is None:
            assert method.policy is not None
            work = {"policy": method.policy}
            files += inputs.policy_files(method.policy, task)
        elif PYTHON_FILE.fullmatch(method.train):
            if method.settings:
                raise InputError('"settings" is for baselines; a training function takes "arguments"')
            cap = task.training.max_steps
            if steps and steps > cap:
                raise InputError(f"steps is {steps:,}, but {task.id} caps training at {cap:,}")
            work = {"function": Function(name=method.train, steps=steps or cap, arguments=method.arguments)}
            files += inputs.python_files(method.train)
        else:
            changes = method.settings | {"arguments": method.arguments} | ({"steps": steps} if steps else {})
            settings = load_settings(method.train, task, changes)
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
