"""A study as jobs."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from edgemarl.core.tasks import Task
from edgemarl.scoring.results import Record, References
from edgemarl.studies.file import Study
from edgemarl.studies.jobs import Job


class Place(NamedTuple):
    """A cell's place in a study. A policy that is not trained has no seed; a listed one has its position."""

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


class Candidate(NamedTuple):
    """One combination of a method's swept arguments."""

    arguments: dict[str, Any]
    """The swept ones alone, by dotted keys."""
    job: Job

    def trial(self, seed: int | None) -> Job:
        """Return the job that trains with these arguments, and is scored on validation seeds."""
        return self.job.model_copy(update={"seed": seed, "split": "validation"})


@dataclass
class Plan:
    """A study as jobs, by key. Cells that come to the same work share a job."""

    study: Study
    home: Path
    """The study file's folder, where its relative paths start."""
    grids: list[Layout] = field(default_factory=list)
    tasks: dict[str, Task] = field(default_factory=dict)
    """The task of each setting."""
    references: dict[str, References | dict[str, str]] = field(default_factory=dict)
    """For each setting, the published reference scores, or else the jobs that evaluate `random` and `oracle`."""
    places: dict[Place, None] = field(default_factory=dict)
    """Every cell, in the study file's order."""
    cells: dict[Place, str] = field(default_factory=dict)
    """The job of each cell. That of a method with a sweep is known only once `tuning` has chosen."""
    candidates: dict[tuple[str, str], list[Candidate]] = field(default_factory=dict)
    """By setting and method, for the methods with a sweep."""
    validation_references: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each setting with such a method, the jobs that evaluate `random` and `oracle` on validation seeds."""
    jobs: dict[str, Job] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)

    def add_job(self, job: Job, description: str) -> str:
        """Add a job unless it is there already, and return its key."""
        key = job.key()
        self.jobs.setdefault(key, job)
        self.descriptions.setdefault(key, description)
        return key

    def seeds(self, setting: str, method: str) -> list[int | None]:
        """Return the seeds of a method's cells in one setting."""
        return [place.seed for place in self.places if place[:2] == (setting, method)]

    def jobs_behind(self, place: Place) -> list[str]:
        """Return the keys of a cell's own job, or of the trials that it waits for, and then of its references."""
        references, pair = self.references[place.setting], (place.setting, place.method)
        measured = () if isinstance(references, References) else references.values()
        return [*([self.cells[place]] if place in self.cells else self.trials(*pair)), *measured]

    def trials(self, setting: str, method: str) -> list[str]:
        """Return the keys of the jobs by which a method's arguments are chosen."""
        seeds = self.seeds(setting, method)
        own = [candidate.trial(seed).key() for candidate in self.candidates[setting, method] for seed in seeds]
        return [*own, *self.validation_references[setting].values()]

    def keep(self, places: Collection[Place]) -> None:
        """Drop all other cells, and their jobs."""
        self.places = {place: None for place in self.places if place in places}
        self.cells = {place: key for place, key in self.cells.items() if place in self.places}
        self.candidates = {pair: found for pair, found in self.candidates.items() if self.seeds(*pair)}
        self.jobs = {key: self.jobs[key] for place in self.places for key in self.jobs_behind(place)}


def setting_name(task: str, overrides: dict[str, Any]) -> str:
    """Return what a task with overrides is called, such as "fed_cache-v0 capacity=10"."""
    return f"{task} {values_text(overrides)}" if overrides else task


def values_text(values: dict[str, Any]) -> str:
    """Return overrides or arguments as text, such as "capacity=10 slots=20"."""
    return " ".join(f"{key}={json.dumps(values[key], sort_keys=True, ensure_ascii=False)}" for key in sorted(values))
