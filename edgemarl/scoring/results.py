"""What an evaluation gives, and the JSON that it is stored as."""

import contextlib
import functools
import importlib.metadata
import platform
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from edgemarl.core.family import FAMILIES
from edgemarl.core.metrics import Metric, declaration_of
from edgemarl.core.policies.messages import PER_LINK, TRAFFIC_METRICS, UPLOADED
from edgemarl.core.registry import Digests
from edgemarl.core.tasks import Task
from edgemarl.data.documents import read_json
from edgemarl.data.report import ReadReport
from edgemarl.validation import check_format, validate
from edgemarl.version import VERSION

Means = dict[str, dict[str, float]]
"""The mean of each metric under `random`, and under any `oracle`."""

_PACKAGES = ("numpy", "numba", "pettingzoo", "gymnasium", "torch", "stable-baselines3", "sb3-contrib")


class Record(BaseModel):
    """Something that edgemarl stores as JSON and reads back."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Return the record in a file. The default of its `format` field is the newest format that can be read."""
        table = read_json(path)
        check_format(table, cls.model_fields["format"].default, path)
        return validate(cls, table, path)

    def to_json(self) -> str:
        """Return the record as JSON text."""
        return self.model_dump_json(indent=1) + "\n"


class MetricValues(Record):
    """One metric's value in each episode, in the order of the seeds, and their mean."""

    mean: float
    episodes: list[float]

    @classmethod
    def of(cls, values: NDArray[Any]) -> Self:
        """Return the metric with these values."""
        return cls(mean=float(values.mean()), episodes=values.tolist())


class ReferenceScores(Record):
    """The ranked metric of the two policies that define scores 0 and 1."""

    random: MetricValues
    oracle: MetricValues

    @property
    def span(self) -> float:
        """The oracle's mean less that of `random`."""
        return self.oracle.mean - self.random.mean


class References(Record):
    """What `random` and the oracle achieve on some episodes. A task without an oracle has no `anchors`."""

    anchors: ReferenceScores | None
    means: Means = {}

    @classmethod
    def of(cls, measured: Mapping[str, Mapping[str, MetricValues]], task: Task) -> Self:
        """Return the references from the metrics of each of `reference_policies`."""
        ranked = {name: metrics[task.family.ranked] for name, metrics in measured.items()}
        means = {
            name: {key: values.mean for key, values in metrics.items() if key in task.metrics}
            for name, metrics in measured.items()
        }
        return cls(anchors=ReferenceScores(**ranked) if "oracle" in ranked else None, means=means)


def reference_policies(task: Task) -> tuple[str, ...]:
    """Return the names of the policies that a result on `task` is shown beside."""
    return ("random", "oracle") if task.family.oracle else ("random",)


class Measurement(Record):
    """Those fields of a `Result` that come from rolling out the policy."""

    policy: str
    view: str | None = None
    view_fingerprint: str | None = None
    centralised: bool
    metrics: dict[str, MetricValues]
    split: str
    seeds: list[int]
    data: list[ReadReport]
    extensions: Digests = {}
    versions: dict[str, str]


class Result(Record):
    """A policy's score and metrics on one task. docs/formats.md describes each field."""

    format: Literal[1] = 1
    task: str
    policy: str
    view: str | None = None
    official: bool
    score: float | None
    interval: tuple[float, float] | None
    centralised: bool
    ranked: str
    metrics: dict[str, MetricValues]
    declared: dict[str, Metric] = {}
    anchors: ReferenceScores | None
    references: Means = {}
    split: str
    seeds: list[int]
    fingerprint: str
    view_fingerprint: str | None = None
    overrides: dict[str, Any]
    data: list[ReadReport]
    warnings: list[str] = []
    extensions: Digests = {}
    versions: dict[str, str]

    @property
    def declarations(self) -> dict[str, Metric]:
        """The unit and direction of each metric. Without `declared`, they are those of a built-in family."""
        if self.declared:
            return self.declared
        known = max(
            (each.metrics for each in FAMILIES.built_in().values()), key=lambda one: len(self.metrics.keys() & one)
        )
        return {name: replace(one, unit="") for name, one in (known | TRAFFIC_METRICS).items() if name in self.metrics}

    @property
    def communicating(self) -> bool:
        """Whether its agents sent messages to their neighbours."""
        return PER_LINK in self.metrics

    @property
    def learned_online(self) -> bool:
        """Whether its method learned while it was scored."""
        return UPLOADED in self.metrics

    @property
    def span(self) -> float:
        """The oracle's mean of the ranked metric less that of `random`. The task must have an oracle."""
        assert self.anchors is not None
        return self.anchors.span

    @property
    def table_metrics(self) -> list[str]:
        """The metrics that have a column in tables."""
        return [name for name, metric in self.declarations.items() if metric.in_tables]

    def sign(self, metric: str | None = None) -> int:
        """Return `Metric.sign` of a metric, by default of the ranked one."""
        return getattr(declaration_of(metric or self.ranked, self.declarations), "sign", 0)

    def __repr__(self) -> str:
        score = "None" if self.score is None else f"{self.score:.3f}"
        interval = "None" if self.interval is None else "({:.3f}, {:.3f})".format(*self.interval)
        means = (f"{name}={self.metrics[name].mean:.4g}" for name in self.table_metrics)
        figures = ", ".join([f"score={score}", f"interval={interval}", *means])
        return f"Result(task={self.task!r}, policy={self.policy!r}, {figures}, official={self.official})"

    __str__ = __repr__


@functools.cache
def package_versions() -> dict[str, str]:
    """Return the versions of Python and of those installed packages that results can depend on."""
    versions = {"python": platform.python_version(), "edgemarl": VERSION}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions
