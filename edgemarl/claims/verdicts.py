"""The rule that turns measured leads into verdicts."""

from collections.abc import Sequence
from typing import Literal, get_args

from edgemarl.scoring.statistics import Estimate

Outcome = Literal["supported", "contradicted", "unclear"]
Verdict = Literal["holds", "holds with repairs", "not reproduced", "inconclusive"]
VERDICT_NAMES: dict[Verdict, str] = {name: name for name in get_args(Verdict)} | {
    "holds with repairs": "holds when tuned"
}
"""What the page and the terminal call each verdict. The keys are what `--json` prints."""

SHARE_OF_PRINTED_GAIN = 0.75
"""How much of a printed gain has to show. The rest is allowed for, since the tasks are reconstructions."""


def outcome(leads: Sequence[Estimate], printed_gain: float | None) -> Outcome:
    """Return what one preset's leads over the baselines say of a claim."""
    needed = SHARE_OF_PRINTED_GAIN * (printed_gain or 0)
    if any(lead.interval and lead.interval[1] <= needed for lead in leads):
        return "contradicted"
    return "supported" if all(lead.interval and lead.interval[0] > needed for lead in leads) else "unclear"


def verdict(paper: Outcome, tuned: Outcome, reduced: bool) -> Verdict:
    """Return the verdict on a claim, given the outcomes under both presets. A reduced experiment cannot refute one."""
    if paper == "supported":
        return "holds"
    if tuned == "supported":
        return "holds with repairs"
    return "not reproduced" if paper == tuned == "contradicted" and not reduced else "inconclusive"
