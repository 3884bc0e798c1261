"""Reads a file of claims. docs/formats.md describes each key."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from edgemarl.data.documents import read_toml
from edgemarl.validation import Schema, check_format, validate

FORMAT = 1

Preset = Literal["paper", "tuned"]
PRESET_NAMES: dict[Preset, str] = {"paper": "As published", "tuned": "Tuned"}
PRESETS = tuple(PRESET_NAMES)


class Claim(Schema):
    """That one method beats others on a metric."""

    text: str
    where: str = ""
    metric: str
    paper_metric: str | None = None
    """What stands for `metric` under the paper's presets."""
    method: str
    rivals: list[str] = Field(min_length=1)
    at: list[float | str] | None = None
    """The swept values that the claim is about. By default, all at which the method and its baseline ran."""
    gain: float | None = Field(default=None, gt=0)
    """The lead that the paper prints, in percent of the baseline's figure."""
    grows: bool = False
    """Whether the claim is that the lead is greater at the last point than at the first."""

    def metric_under(self, preset: Preset) -> str:
        """Return the metric that the claim is judged by under a preset."""
        return self.paper_metric if preset == "paper" and self.paper_metric else self.metric


class Experiment(Schema):
    """Some grids of the study that share a plot, and the claims that they test."""

    name: str
    grids: list[str] = Field(default_factory=list)
    """By default, the grid that has the experiment's name."""
    reduction: str = ""
    """In what the runs fall short of the paper's. With one, no claim is called "not reproduced"."""
    changed: str = ""
    """Any setting that was changed after the results had been seen."""
    note: str = ""
    also: list[str] = Field(default_factory=list)
    """Metrics that are tabulated, though nothing is claimed of them."""
    printed: dict[str, list[float]] = Field(default_factory=dict)
    """The paper's values of the first claim's metric, by method, from the sweep's first point on."""
    claim: list[Claim] = Field(default_factory=list)
    control: list[Claim] = Field(default_factory=list)
    """Comparisons that the paper does not make. They get no verdict."""

    @model_validator(mode="after")
    def _compares_something(self) -> Self:
        if not self.claim and not self.control:
            raise ValueError(f'experiment "{self.name}" has neither a claim nor a control')
        return self

    def comparisons(self) -> list[Claim]:
        """Return the claims, and then the controls."""
        return [*self.claim, *self.control]

    def metrics(self, *presets: Preset) -> list[str]:
        """Return the metrics that the claims are judged by under these presets."""
        return list(dict.fromkeys(one.metric_under(preset) for one in self.comparisons() for preset in presets))


class Claims(Schema):
    """The whole file. The study of the same name tests it."""

    format: int
    paper: str
    experiment: list[Experiment]


def read_claims(path: Path) -> Claims:
    """Return the claims in a TOML file."""
    table = read_toml(path)
    check_format(table, FORMAT, path)
    return validate(Claims, table, path)
