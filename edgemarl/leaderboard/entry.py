"""The format of a leaderboard entry. A stranger may have written one, so every field has limits."""

import hashlib
import json
import re
import unicodedata
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, Field, ValidationInfo

from edgemarl.core.policies.heuristic import Kind
from edgemarl.core.tasks import MAX_NETWORKS
from edgemarl.data.documents import read_json
from edgemarl.errors import InputError
from edgemarl.files import WINDOWS_DEVICE
from edgemarl.validation import Schema, check_format, validate

FORMAT = 1
MAX_BYTES = 256 * 2**10
MIN_RUNS, MAX_RUNS = 3, 30
MAX_CURVE_POINTS = 40
MEANS = ("cost", "hit_rate")
"""The metrics whose means an entry keeps, if its task has them."""

_PLAIN_NAME = re.compile(r"\w[\w-]*(\.[\w-]+)*", re.ASCII)
# Persian and Indic names are spelled with these.
_JOINERS = "\u200c\u200d"


class RejectedError(InputError):
    """An entry is well formed, but breaks a rule of the leaderboard or is not borne out by its policy."""


def _visible(text: str, info: ValidationInfo) -> str:
    """Refuse control characters, which could rewrite a terminal or reverse the text around them."""
    for character in text:
        if not character.isprintable() and character not in _JOINERS:
            raise ValueError(f"{info.field_name} holds the invisible character U+{ord(character):04X}; remove it")
    if text != text.strip():
        raise ValueError(f"{info.field_name} begins or ends with a space; remove it")
    return text


Label = Annotated[str, Field(min_length=1, max_length=60), AfterValidator(_visible)]
Line = Annotated[str, Field(max_length=500), AfterValidator(_visible)]
Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
Score = Annotated[float, Field(ge=-1e12, le=1e12)]
Versions = Annotated[dict[Label, Label], Field(max_length=30)]
_Value = Annotated[float, Field(ge=0, le=1e12)]
_Steps = Annotated[int, Field(ge=0, le=10**15)]


class Stored(Schema):
    """A file of the leaderboard."""

    format: Literal[1] = 1

    def to_json(self) -> str:
        """Return the file's text, with each list of numbers on one line so that a pull request can be read."""
        numbers = re.compile(r"\[\n[-+\d.e,\s]+\]")
        return numbers.sub(lambda found: "".join(found[0].split()), self.model_dump_json(indent=1)) + "\n"


class Curve(Schema):
    """The ranked metric after each number of environment steps."""

    steps: list[_Steps] = Field(min_length=2, max_length=MAX_CURVE_POINTS)
    values: list[_Value] = Field(min_length=2, max_length=MAX_CURVE_POINTS)
    split: Literal["train", "validation"] = "train"
    """Whether the values are of the training episodes, with their exploration, or of the frozen policy."""


class EntryTraining(Schema):
    """What went into one learned policy."""

    steps: _Steps
    """Environment steps: one step of all agents, summed over parallel episodes. These count against the task's cap."""
    source_steps: _Steps = 0
    """Steps on the source of a transfer task, which are free."""
    seed: int | None = Field(default=None, ge=0, le=2**64)
    weights: list[Digest] = Field(default=[], max_length=10)
    """The SHA-256 of each file of weights."""
    scenario: Line = ""
    """What the policy was trained on, if that is not the entry's task as shipped."""
    train_arguments: list[Line] = Field(default=[], max_length=100)
    """The arguments of `edgemarl train` that repeat the run, if any do. They are shown and never run."""
    curve: Curve | None = None
    reward: Label | None = None
    """The reward that it was trained on, if that is known."""
    networks: list[Line] = Field(default=[], max_length=MAX_NETWORKS)
    """The topologies that it was trained on, if those are not the task's own."""


class EntryRun(Schema):
    """One policy's result on the test seeds."""

    policy: Line = Field(min_length=1)
    """The POLICY argument that was submitted. If it is a path, it is shown and never opened."""
    view: Label | None = None
    """The `--view` that was submitted with it. A trained model needs none."""
    score: Score
    cost: _Value | None = None
    hit_rate: float | None = Field(default=None, ge=0, le=1)
    bytes_exchanged: float | None = Field(default=None, ge=0, le=1e18)
    """The mean bytes of an episode's messages, if its agents send any to their neighbours."""
    episodes: list[_Value] = Field(max_length=1000)
    """The ranked metric for each seed."""
    training: EntryTraining | None

    @property
    def means(self) -> dict[str, float]:
        """Those of `MEANS` that its task has."""
        return {name: value for name in MEANS if (value := getattr(self, name)) is not None}

    @property
    def retraining(self) -> list[str]:
        """The words of the command that trains this policy again, or nothing."""
        arguments = self.training.train_arguments if self.training else []
        return ["edgemarl", "train", *arguments] if arguments else []


class Credits(Schema):
    """What the authors say of an entry."""

    name: Label
    authors: list[Label] = Field(default=[], max_length=30)
    link: Line = ""
    instructions: Line = ""
    """How to get or retrain the policy."""
    kind: Kind | None = None


class Entry(Credits, Stored):
    """One method's result on one task. docs/formats.md describes each field."""

    task: Label
    score: Score
    learned: bool
    centralised: bool
    view: Label | None = None
    fingerprint: Label
    view_fingerprint: Label | None = None
    seeds: list[int] = Field(max_length=1000)
    versions: Versions
    runs: list[EntryRun] = Field(min_length=1, max_length=MAX_RUNS)

    @property
    def bytes_exchanged(self) -> float | None:
        """The mean over its runs, if it communicates."""
        sent = [run.bytes_exchanged for run in self.runs if run.bytes_exchanged is not None]
        return sum(sent) / len(self.runs) if sent else None

    @property
    def digest(self) -> str:
        """A hash of the content, which neither the file's layout nor a later release's optional fields change."""
        return hashlib.sha256(json.dumps(self.model_dump(exclude_defaults=True), sort_keys=True).encode()).hexdigest()


def folded(name: str) -> str:
    """Return the form in which two names that read alike are equal."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def file_name(name: str) -> str:
    """Return an entry's file name: its own name where every system takes that, and otherwise a safe one like it."""
    if _PLAIN_NAME.fullmatch(name) and not WINDOWS_DEVICE.fullmatch(name):
        return f"{name}.json"
    words = re.findall(r"\w+", folded(name), re.ASCII) or ["entry"]
    return f"{'-'.join(words)[:60]}-{hashlib.sha256(folded(name).encode()).hexdigest()[:6]}.json"


_File = TypeVar("_File", bound=Stored)


def read_stored(model: type[_File], path: Path) -> _File:
    """Return the content of a file of the leaderboard, once its size, version and schema are checked."""
    if path.is_file() and path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES // 2**10} KiB, the limit for a file of the leaderboard")
    table = read_json(path)
    check_format(table, FORMAT, path)
    return validate(model, table, path)
