"""What an evaluation gives, and the JSON that it is stored as."""

import functools
import importlib.metadata
import platform
from typing import Any, Literal, Self

from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from edgemarl.data.report import ReadReport
from edgemarl.version import VERSION

TRAFFIC = "bytes_exchanged"
"""The metric that a result has exactly if its method learned while it was scored."""

_PACKAGES = ("numpy", "numba", "pettingzoo", "gymnasium", "torch", "stable-baselines3", "sb3-contrib")


class Record(BaseModel):
    """Something that edgemarl stores as JSON and reads back."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def to_json(self) -> str:
        """Return the record as JSON text."""
        return self.model_dump_json(indent=1) + "\n"


class Metric(Record):
    """One metric's value in each episode, in the order of the seeds, and their mean."""

    mean: float
    episodes: list[float]

    @classmethod
    def of(cls, values: NDArray[Any]) -> Self:
        """Return the metric with these values."""
        return cls(mean=float(values.mean()), episodes=values.tolist())


class ReferenceScores(Record):
    """The ranked metric of the two policies that define scores 0 and 1."""

    random: Metric
    oracle: Metric


class Measurement(Record):
    """Those fields of a `Result` that come from rolling out the policy."""

    policy: str
    view: str | None = None
    view_fingerprint: str | None = None
    centralised: bool
    metrics: dict[str, Metric]
    split: str
    seeds: list[int]
    data: list[ReadReport]
    versions: dict[str, str]


class Result(Record):
    """A policy's score and metrics on one task. docs/scoring.md describes each field."""

    format: Literal[1] = 1
    task: str
    policy: str
    view: str | None = None
    official: bool
    score: float | None
    interval: tuple[float, float] | None
    centralised: bool
    ranked: str
    metrics: dict[str, Metric]
    anchors: ReferenceScores
    split: str
    seeds: list[int]
    fingerprint: str
    view_fingerprint: str | None = None
    overrides: dict[str, Any]
    data: list[ReadReport]
    warnings: list[str] = []
    versions: dict[str, str]

    def __repr__(self) -> str:
        score = "None" if self.score is None else f"{self.score:.3f}"
        interval = "None" if self.interval is None else "({:.3f}, {:.3f})".format(*self.interval)
        figures = f"score={score}, interval={interval}, hit_rate={self.metrics['hit_rate'].mean:.3f}"
        return f"Result(task={self.task!r}, policy={self.policy!r}, {figures}, official={self.official})"

    __str__ = __repr__


@functools.cache
def package_versions() -> dict[str, str]:
    """Return the versions of Python and of those installed packages that results can depend on."""
    versions = {"python": platform.python_version(), "edgemarl": VERSION}
    for package in _PACKAGES:
        try:
            versions[package] = importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            continue
    return versions
