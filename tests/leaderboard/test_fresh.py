"""The test on fresh episodes: how often it accuses the honest, and whether it finds the rest."""

import numpy as np
import pytest

from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.tasks import load_task
from edgemarl.leaderboard import fresh
from edgemarl.scoring.results import MetricValues, ReferenceScores
from edgemarl.scoring.rollout import roll_out
from tests.leaderboard.support import TASK

pytestmark = pytest.mark.long

TEST = 32


@pytest.fixture(scope="module")
def pool():
    """The costs of a stochastic policy, random and the oracle, on the test episodes and then on many more."""
    task = load_task(TASK)
    names = ("thompson", "random", "oracle")
    return np.array([roll_out(heuristics(task)[name](task), task, "test", range(416))["cost"] for name in names])


def drop_of(costs):
    test, other = costs[:, :TEST], costs[:, TEST : TEST + fresh.EPISODES]
    references = [
        ReferenceScores(random=MetricValues.of(part[1]), oracle=MetricValues.of(part[2])) for part in (test, other)
    ]
    return fresh.score_drop(test[0], references[0], other[0], references[1])


def test_honest_stochastic_policy_is_accused_no_more_often_than_stated(pool):
    rng = np.random.default_rng(0)
    drops = [drop_of(rng.permutation(pool, axis=1)) for _ in range(2000)]
    assert np.mean([drop.significant for drop in drops]) <= fresh.FALSE_ALARM_RATE


def test_the_rate_holds_for_the_fixed_test_episodes_too(pool):
    rng = np.random.default_rng(0)
    drops = [drop_of(np.hstack([pool[:, :TEST], rng.permutation(pool[:, TEST:], axis=1)])) for _ in range(1000)]
    assert np.mean([drop.significant for drop in drops]) <= fresh.FALSE_ALARM_RATE


def test_p_values_are_true_without_the_margin_even_if_episodes_sometimes_collapse(pool, monkeypatch):
    monkeypatch.setattr(fresh, "MARGIN", 0)
    rng, p_values = np.random.default_rng(0), []
    for _ in range(2000):
        costs = rng.permutation(pool, axis=1)
        costs[0] += 5 * (rng.random(costs.shape[1]) < 0.05)
        p_values.append(drop_of(costs).p_value)
    assert np.mean(np.array(p_values) <= 0.05) == pytest.approx(0.05, abs=0.015)
    assert np.mean(np.array(p_values) <= fresh.FALSE_ALARM_RATE) <= 0.003


@pytest.mark.parametrize("higher_is_better", [False, True])
def test_a_gain_of_a_tenth_on_the_test_episodes_is_found_and_a_loss_is_not(pool, higher_is_better):
    rng, span = np.random.default_rng(0), pool[2].mean() - pool[1].mean()

    def drops(gain):
        for _ in range(100):
            costs = rng.permutation(pool, axis=1)
            costs[0, :TEST] += gain * span
            yield drop_of(10 - costs if higher_is_better else costs)

    found = list(drops(0.1))
    assert np.mean([drop.significant for drop in found]) >= 0.75
    assert np.mean([drop.size for drop in found]) == pytest.approx(0.1, abs=0.01)
    assert not any(drop.significant for drop in drops(-0.1))


def test_fresh_seeds_are_new_each_time():
    first, second = (fresh.draw_fresh(load_task(TASK)).seeds for _ in range(2))
    assert len({*first, *second, *range(TEST)}) == 2 * fresh.EPISODES + TEST
