"""The folder that a training run writes."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np

from edgemarl.core.registry import Digests
from edgemarl.errors import InputError
from edgemarl.scoring.results import Record
from edgemarl.training.presets import Settings

RECORD, WEIGHTS = "run.json", "weights.safetensors"
CHECKPOINT, OLD_CHECKPOINT = CHECKPOINTS = "checkpoint.pt", "checkpoint.pickle"


class Run(Record):
    """The content of `run.json`: what was trained, how, and what it took."""

    format: Literal[1] = 1
    baseline: str
    task: str
    overrides: dict[str, Any]
    fingerprint: str
    seed: int
    settings: Settings
    changed: list[str] = []
    """The settings in which the user departed from the preset, as dotted keys."""
    extensions: Digests = {}
    versions: dict[str, str]
    finished: bool = False
    steps: int = 0
    """Environment steps used."""
    seconds: float = 0.0
    curve: list[dict[str, float]] = []
    """For each batch of training episodes, the steps so far and the mean of each metric."""
    validation: list[dict[str, float]] = []
    """The same for the frozen policy on validation episodes, as often as `settings.validations` says."""
    statistics: dict[str, float] = {}
    """Figures of the method's own, such as the bytes that it exchanged."""

    def validation_curves(self, metrics: Iterable[str]) -> dict[str, list[dict[str, float]]]:
        """Return some metrics of the validations, each as points of `steps` and `validation_METRIC`."""
        names = {
            f"validation_{metric}": metric for metric in metrics if self.validation and metric in self.validation[0]
        }
        return {
            name: [{"steps": point["steps"], name: point[metric]} for point in self.validation]
            for name, metric in names.items()
        }


class TrainingSummary(Record):
    """What the training of a study's cell took, and how it went. The first four fields are as in `Run`."""

    steps: int | None
    """None if a user's function built its environments itself."""
    seconds: float
    curve: list[dict[str, float]]
    statistics: dict[str, float] = {}
    logged: dict[str, list[dict[str, float]]] = {}
    """Points of `steps` and a value, by its name: what a user's function logged, or a baseline's validations."""


def default_run_folder(baseline: str, task: str, seed: int) -> Path:
    """Return the folder of a run, unless the user names one."""
    return Path("runs", Path(task).name.removesuffix(".toml"), f"{baseline.replace(':', '-')}-{seed}")


def read_run(folder: Path) -> Run:
    """Return the record of the run in `folder`."""
    if not (folder / RECORD).is_file():
        raise InputError(f"{folder} is not a folder that `edgemarl train` wrote: it has no {RECORD}")
    return Run.read(folder / RECORD)


def thinned(curve: list[dict[str, float]], points: int) -> list[dict[str, float]]:
    """Return a learning curve averaged down to at most so many points."""
    if len(curve) <= points:
        return curve
    return [
        {name: float(np.mean([curve[index][name] for index in part])) for name in curve[0]}
        | {"steps": curve[part[-1]]["steps"]}
        for part in np.array_split(np.arange(len(curve)), points)
    ]
