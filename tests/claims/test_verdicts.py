import pytest

from edgemarl.claims.verdicts import outcome, verdict
from edgemarl.scoring.statistics import Estimate


@pytest.mark.parametrize(
    ("intervals", "printed", "expected"),
    [
        ([(1, 3), (5, 6)], None, "supported"),
        ([(1, 3), (-1, 6)], None, "unclear"),
        ([(-1, 3), (-2, -1)], None, "contradicted"),
        ([(0, 0)], None, "contradicted"),
        ([None], None, "unclear"),
        ([(31, 33)], 40, "supported"),
        ([(29, 50)], 40, "unclear"),
        ([(20, 29)], 40, "contradicted"),
    ],
)
def test_every_lead_must_pass_zero_or_three_quarters_of_the_printed_gain(intervals, printed, expected):
    assert outcome([Estimate(1, interval) for interval in intervals], printed) == expected


def test_a_reduced_experiment_can_confirm_a_claim_but_not_refute_it():
    assert verdict("contradicted", "contradicted", reduced=False) == "not reproduced"
    assert verdict("contradicted", "contradicted", reduced=True) == "inconclusive"
    assert verdict("supported", "contradicted", reduced=True) == "holds"
