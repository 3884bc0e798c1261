"""One unit of a study's work, and what it leaves in its folder."""

import hashlib
import json
from pathlib import Path
from typing import Any, Literal

from edgemarl.data.documents import read_json
from edgemarl.errors import InputError
from edgemarl.scoring.results import Measurement, Record
from edgemarl.training.presets import Settings
from edgemarl.validation import validate

JOB, OUTCOME, ERROR, LOG, RUN = "job.json", "outcome.json", "error.txt", "log.txt", "run"


class Function(Record):
    """A call of a user's training function."""

    name: str
    steps: int
    arguments: dict[str, Any]


class Job(Record):
    """All that decides one policy's metrics in one setting. Labels do not, so they are not here."""

    format: Literal[1] = 1
    task: str
    overrides: dict[str, Any]
    fingerprint: str
    split: str
    episodes: int
    policy: str | None = None
    view: str | None = None
    """Of a policy or a function. A baseline's is in its settings."""
    baseline: str | None = None
    settings: Settings | None = None
    function: Function | None = None
    seed: int | None = None
    inputs: dict[str, str]
    """The digest of each of the user's files, by its path from the study file's folder."""
    installation: dict[str, str]

    def key(self) -> str:
        """Return the name of the job's folder. Defaults are left out, so a field added later orphans no job."""
        decisive = self.model_dump(exclude_defaults=True)
        return hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()[:16]

    def relative_inputs(self) -> list[str]:
        """Return the inputs that travel with the job. The others are read where they are."""
        return [name for name in self.inputs if not Path(name).is_absolute()]


class TrainingSummary(Record):
    """What training took, and how it went. The fields are those of `Run`."""

    steps: int | None
    """None if a user's function built its environments itself."""
    seconds: float
    curve: list[dict[str, float]]
    statistics: dict[str, float] = {}


class Outcome(Record):
    """What a job found. It is written last, so a job is finished exactly when its folder holds one."""

    format: Literal[1] = 1
    played: Measurement
    training: TrainingSummary | None


def read_outcome(folder: Path) -> Outcome | None:
    """Return the outcome in a job's folder. Without a readable one, the job is still to do."""
    try:
        return validate(Outcome, read_json(folder / OUTCOME), folder)
    except InputError:
        return None
