"""Judges every claim by its study's results."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from edgemarl.claims.evidence import Evidence
from edgemarl.claims.file import PRESETS, Claim, Preset, read_claims
from edgemarl.claims.findings import Finding, finding, points_of
from edgemarl.claims.storing import read_whole_results
from edgemarl.claims.verdicts import Verdict, verdict
from edgemarl.errors import InputError, located
from edgemarl.resources import shipped
from edgemarl.scoring.results import Record
from edgemarl.studies.results import RESULTS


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
class Control:
    """A comparison that the paper does not make, at each point. It has a preset if its methods ran under both."""

    compared: Claim
    preset: Preset | None
    by_point: dict[str, Finding]


@dataclass(frozen=True)
class Section:
    """One experiment's runs, and the rows that they decide."""

    paper: str
    study: str
    evidence: Evidence
    rows: list[Row]
    controls: list[Control]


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
            with located(f'{path}, for "{experiment.name}"'):
                evidence = Evidence(experiment, results)
                rows = [_row(claims.paper, study, claim, evidence) for claim in experiment.claim]
                controls = [each for control in experiment.control for each in _controls(control, evidence)]
            ledger.sections.append(Section(claims.paper, study, evidence, rows, controls))
    return ledger


def _row(paper: str, study: str, claim: Claim, evidence: Evidence) -> Row:
    published, tuned = finding(claim, evidence, "paper"), finding(claim, evidence, "tuned")
    return Row(
        paper=paper,
        claim=claim.text,
        where=claim.where,
        printed_gain=claim.gain,
        study=study,
        experiment=evidence.experiment.name,
        reduction=evidence.experiment.reduction,
        presets={"paper": published, "tuned": tuned},
        verdict=verdict(published.outcome, tuned.outcome, reduced=bool(evidence.experiment.reduction)),
    )


def _controls(control: Claim, evidence: Evidence) -> list[Control]:
    both = all(map(evidence.has_presets, (control.method, *control.rivals)))
    return [
        Control(
            control,
            preset if both else None,
            {point: finding(control, evidence, preset, [point]) for point in points_of(control, evidence, preset)},
        )
        for preset in (PRESETS if both else PRESETS[1:])
    ]


def independent_experiments(sections: list[Section]) -> int:
    """Return how many experiments stand behind the sections' claims. Those that share a run count as one."""
    groups: list[set[str]] = []
    for runs in (section.evidence.learning_runs() for section in sections if section.rows):
        groups = [group for group in groups if not group & runs] + [runs.union(*filter(runs.intersection, groups))]
    return len(groups)
