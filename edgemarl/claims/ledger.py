"""Judges every claim by its study's results."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from edgemarl.claims.evidence import TRAINING, Evidence, point_name
from edgemarl.claims.file import Claim, Preset, read_claims
from edgemarl.claims.storing import read_whole_results
from edgemarl.claims.verdicts import Outcome, Verdict, outcome, verdict
from edgemarl.errors import InputError
from edgemarl.resources import shipped
from edgemarl.scoring.results import Record
from edgemarl.scoring.statistics import difference
from edgemarl.studies.results import RESULTS

REFERENCES = ("random", "static", "oracle")
_Interval = tuple[float, float] | None


class Finding(Record):
    """What a claim's runs show under one preset. Figures are means over the points that the claim is about."""

    metric: str
    value: float
    interval: _Interval
    rival: str
    """The one over which the lead is least."""
    lead: float
    lead_interval: _Interval
    unit: Literal["%", "points"]
    references: dict[str, float]
    """The same figure for `random`, `oracle` and any `static`."""
    beats_random: bool | None
    outcome: Outcome

    def lead_text(self) -> str:
        """Return the lead in words."""
        digits = 1 if abs(self.lead) >= 1 else 2
        lead, *ends = (f"{round(value, digits) + 0:+.{digits}f}" for value in (self.lead, *(self.lead_interval or ())))
        interval = f" [{', '.join(ends)}]" if ends else ""
        return f"{lead}{'%' if self.unit == '%' else ' points'}{interval} on {self.rival}"


class Row(Record):
    """A claim and its verdict."""

    paper: str
    claim: str
    where: str
    printed_gain: float | None
    study: str
    experiment: str
    reduction: str
    presets: dict[Preset, Finding]
    verdict: Verdict

    def deciding(self) -> Finding | None:
        """Return the finding by which the claim holds, if it does."""
        return next((found for found in self.presets.values() if found.outcome == "supported"), None)


class Listing(Record):
    """What `edgemarl claims --json` prints."""

    format: Literal[1] = 1
    claims: list[Row]


@dataclass(frozen=True)
class Section:
    """One experiment's runs, and the rows that they decide."""

    evidence: Evidence
    rows: list[Row]


@dataclass(frozen=True)
class Ledger:
    """All sections, and the names of the studies that have no results."""

    sections: list[Section]
    not_run: list[str]

    @property
    def rows(self) -> list[Row]:
        """Every section's rows."""
        return [row for section in self.sections for row in section.rows]


def read_ledger(own: Path | None = None) -> Ledger:
    """Return the ledger. A study's folder in `own` takes the place of its stored results."""
    home, ledger = shipped("baselines"), Ledger([], [])
    studies = sorted(path.stem for path in (home / "claims").glob("*.toml"))
    rerun = {name: own / name / RESULTS for name in studies if own and (own / name / RESULTS).is_file()}
    if own and not rerun:
        raise InputError(f"{own} holds the results of none of the studies, such as {Path(studies[0], RESULTS)}")
    for study in studies:
        path = rerun.get(study, home / "results" / f"{study}.json")
        if not path.is_file():
            ledger.not_run.append(study)
            continue
        claims, results = read_claims(home / "claims" / f"{study}.toml"), read_whole_results(path)
        for experiment in claims.experiment:
            try:
                evidence = Evidence(experiment, results)
                rows = [_row(claims.paper, study, claim, evidence) for claim in experiment.claim]
            except InputError as error:
                raise InputError(f'{path}, for "{experiment.name}": {error}') from None
            ledger.sections.append(Section(evidence, rows))
    return ledger


def _row(paper: str, study: str, claim: Claim, evidence: Evidence) -> Row:
    published, tuned = _finding(claim, evidence, "paper"), _finding(claim, evidence, "tuned")
    return Row(
        paper=paper,
        claim=claim.text,
        where=claim.where,
        printed_gain=claim.gain,
        study=study,
        experiment=evidence.experiment.name,
        reduction=evidence.experiment.reduction,
        presets={"paper": published, "tuned": tuned},
        verdict=verdict(published.outcome, tuned.outcome),
    )


def _finding(claim: Claim, evidence: Evidence, preset: Preset) -> Finding:
    metric = claim.metric_under(preset)
    found = {method: evidence.values(method, preset, metric) for method in (claim.method, *claim.rivals)}
    wanted = evidence.points if claim.at is None else map(point_name, claim.at)
    points = [point for point in wanted if all(point in by_point for by_point in found.values())]
    if len(points) < len(claim.at or [""]):
        raise InputError(f"{metric} of {' and '.join(found)} was not measured where the claim is made")
    sign = -1 if metric.endswith("cost") else 1
    # A baseline's hit rate can be 0, so hit rates are compared as they are, unless the paper prints a ratio.
    in_points = "hit_rate" in metric and claim.gain is None
    leads = {}
    for baseline in claim.rivals:
        scales = [1 if in_points else abs(found[baseline][point].mean()) or 1 for point in points]
        weights = {point: 100 * sign / scale for point, scale in zip(points, scales, strict=True)}
        ours, theirs = _mean(found[claim.method], weights), _mean(found[baseline], weights)
        # Runs with one seed train on the same episodes, so what they earn meanwhile is compared in pairs.
        paired = metric.startswith(TRAINING) and ours.shape == theirs.shape
        leads[baseline] = difference(ours.T, theirs.T) if paired else difference(ours, theirs)
    # One training run says nothing of how runs differ.
    repeated = all(
        len(runs) > 1 or not runs[0].training for one in found for runs in evidence.runs(one, preset).values()
    )
    evenly, closest = dict.fromkeys(points, 1.0), min(leads, key=lambda baseline: leads[baseline].value)
    level = difference(_mean(found[claim.method], evenly))
    references = {
        method: float(_mean(by_point, evenly).mean())
        for method in REFERENCES
        if method in evidence.methods and (by_point := evidence.values(method, preset, metric))
    }
    return Finding(
        metric=metric,
        value=level.value,
        interval=level.interval,
        rival=closest,
        lead=leads[closest].value,
        lead_interval=leads[closest].interval,
        unit="points" if in_points else "%",
        references=references,
        beats_random=sign * (level.value - references["random"]) > 0 if "random" in references else None,
        outcome=outcome(list(leads.values()), claim.gain) if repeated else "unclear",
    )


def _mean(by_point: dict[str, NDArray[np.float64]], weights: dict[str, float]) -> NDArray[np.float64]:
    """Return the weighted values' mean over points, for each run and episode."""
    runs = min(len(by_point[point]) for point in weights)
    return np.mean([weight * by_point[point][:runs] for point, weight in weights.items()], axis=0)
