"""Measures by how much a method leads its baselines."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from edgemarl.claims.evidence import TRAINING, Evidence, point_name
from edgemarl.claims.file import Claim, Preset
from edgemarl.claims.verdicts import Outcome, outcome
from edgemarl.errors import InputError
from edgemarl.scoring.results import Record
from edgemarl.scoring.statistics import Estimate, difference

REFERENCES = ("random", "static", "oracle")
_Interval = tuple[float, float] | None
_ByPoint = dict[str, NDArray[np.float64]]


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
    best_rule: tuple[str, float] | None
    """The name and the figure of the experiment's best rule."""
    beats_best_rule: bool | None
    outcome: Outcome

    def amount_text(self) -> str:
        """Return the lead with its interval."""
        digits = 1 if abs(self.lead) >= 1 else 2
        lead, *ends = (f"{round(value, digits) + 0:+.{digits}f}" for value in (self.lead, *(self.lead_interval or ())))
        interval = f" [{', '.join(ends)}]" if ends else ""
        return f"{lead}{'%' if self.unit == '%' else ' points'}{interval}"

    def lead_text(self) -> str:
        """Return the lead, and over whom."""
        return f"{self.amount_text()} on {self.rival}"


def points_of(claim: Claim, evidence: Evidence, preset: Preset) -> list[str]:
    """Return the points that a claim is about, or raise if its methods were not measured there."""
    metric, methods = claim.metric_under(preset), (claim.method, *claim.rivals)
    found = [evidence.values(method, preset, metric) for method in methods]
    wanted = evidence.points if claim.at is None else map(point_name, claim.at)
    points = [point for point in wanted if all(point in by_point for by_point in found)]
    if len(points) < max(len(claim.at or ()), 1 + claim.grows):
        raise InputError(f"{metric} of {' and '.join(methods)} was not measured where the claim is made")
    return points


def finding(claim: Claim, evidence: Evidence, preset: Preset, points: list[str] | None = None) -> Finding:
    """Return what the runs show of a claim, at its own points or at the given ones."""
    metric, points = claim.metric_under(preset), points or points_of(claim, evidence, preset)
    found = {method: evidence.values(method, preset, metric) for method in evidence.methods}
    sign = evidence.sign(claim.method, preset, metric)
    # A baseline's hit rate can be 0, so hit rates are compared as they are, unless the paper prints a ratio.
    in_points = "hit_rate" in metric and claim.gain is None
    leads = {}
    for rival in claim.rivals:
        weights = {point: 100 * sign / (1 if in_points else abs(found[rival][point].mean()) or 1) for point in points}
        if claim.grows:  # The last gap less the first, on the scale of the first. They are averaged, hence the 2.
            weights = {points[0]: -2 * weights[points[0]], points[-1]: 2 * weights[points[0]]}
        leads[rival] = _lead(_mean(found[claim.method], weights), _mean(found[rival], weights), metric)
    # One training run says nothing of how runs differ.
    runs = [cells for method in (claim.method, *claim.rivals) for cells in evidence.runs(method, preset).values()]
    repeated = all(len(cells) > 1 or not cells[0].training for cells in runs)
    evenly, closest = dict.fromkeys(points, 1.0), min(leads, key=lambda rival: leads[rival].value)
    level = difference(_mean(found[claim.method], evenly))
    levels = {
        method: float(_mean(by_point, evenly).mean())
        for method, by_point in found.items()
        if by_point.keys() >= evenly.keys()
    }
    rules = [(rule, levels[rule]) for rule in evidence.rules() if rule in levels]
    best_rule = max(rules, key=lambda rule: sign * rule[1], default=None)
    return Finding(
        metric=metric,
        value=level.value,
        interval=level.interval,
        rival=closest,
        lead=leads[closest].value,
        lead_interval=leads[closest].interval,
        unit="points" if in_points else "%",
        references={method: levels[method] for method in REFERENCES if method in levels},
        beats_random=sign * (level.value - levels["random"]) > 0 if "random" in levels else None,
        best_rule=best_rule,
        beats_best_rule=best_rule and sign * (level.value - best_rule[1]) > 0,
        outcome=outcome(list(leads.values()), claim.gain) if repeated else "unclear",
    )


def _lead(ours: NDArray[np.float64], theirs: NDArray[np.float64], metric: str) -> Estimate:
    # Runs with one seed train on the same episodes, so what they earn meanwhile is compared in pairs.
    paired = metric.startswith(TRAINING) and ours.shape == theirs.shape
    return difference(ours.T, theirs.T) if paired else difference(ours, theirs)


def _mean(by_point: _ByPoint, weights: dict[str, float]) -> NDArray[np.float64]:
    """Return the weighted values' mean over points, for each run and episode."""
    runs = min(len(by_point[point]) for point in weights)
    return np.mean([weight * by_point[point][:runs] for point, weight in weights.items()], axis=0)
