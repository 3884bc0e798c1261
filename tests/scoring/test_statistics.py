import numpy as np
import pytest
from scipy import stats

from edgemarl.errors import InputError
from edgemarl.scoring.results import MetricValues, ReferenceScores
from edgemarl.scoring.scores import episode_interval, episode_scores, score_interval
from edgemarl.scoring.statistics import (
    difference,
    iqm,
    iqm_interval,
    performance_profile,
    probability_of_improvement,
    run_interval,
)


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


def test_run_interval_matches_a_worked_example():
    # The mean is 0.8, the deviation 0.1, and t with two degrees of freedom 4.3027.
    assert run_interval([0.7, 0.8, 0.9]) == pytest.approx((0.8 - 0.24841, 0.8 + 0.24841), abs=1e-5)
    assert run_interval([0.5, 0.5]) == (0.5, 0.5)


def test_iqm_matches_worked_examples():
    assert iqm({"a": [1, 2, 3, 100], "b": [-50, 4, 5, 6]}) == pytest.approx((2 + 3 + 4 + 5) / 4)
    # Of six scores the middle half is three: two whole and two halves.
    assert iqm({"a": [0, 1, 2], "b": [4, 8, 16]}) == pytest.approx((1 / 2 + 2 + 4 + 8 / 2) / 3)
    assert iqm({"a": [0.3]}) == pytest.approx(0.3)


def test_iqm_is_the_trimmed_mean_where_quartiles_fall_between_runs():
    scores = np.random.default_rng(0).normal(size=(4, 5))
    assert iqm(dict(zip("abcd", scores, strict=True))) == pytest.approx(stats.trim_mean(scores.ravel(), 0.25))


def test_more_runs_give_a_task_no_more_weight():
    few, many = {"a": [0.0], "b": [1.0]}, {"a": [0.0] * 9, "b": [1.0]}
    assert iqm(many) == pytest.approx(iqm(few)) == pytest.approx(0.5)
    assert performance_profile(many, [0.5]) == [0.5]
    assert probability_of_improvement(many, {"a": [0.5], "b": [0.5]}) == 0.5


def test_profile_counts_runs_strictly_above_each_threshold():
    assert performance_profile({"a": [0.2, 0.6], "b": [0.6, 1.0]}, [0, 0.2, 0.6, 1]) == [1, 0.75, 0.25, 0]


def test_probability_of_improvement_matches_a_worked_example():
    ours, theirs = {"a": [1, 2, 3], "b": [5]}, {"b": [4, 6], "a": [2, 0]}
    # On a, four of six pairs are won and one is tied. On b, one of two is won.
    assert probability_of_improvement(ours, theirs) == pytest.approx((4.5 / 6 + 1 / 2) / 2)
    assert probability_of_improvement(theirs, ours) == pytest.approx(0.375)
    assert stats.mannwhitneyu(ours["a"], theirs["a"]).statistic == 4.5


def test_iqm_interval_ignores_the_order_of_tasks_and_runs():
    reordered = iqm_interval({"b": [5, 3], "a": [4, 1, 2]}, {"b": [1, 0], "a": [2, 0, 1]})
    assert iqm_interval({"a": [1, 2, 4], "b": [3, 5]}) == pytest.approx(reordered)


def test_iqm_interval_of_one_task_with_three_runs_is_students():
    assert iqm_interval({"a": [0.7, 0.8, 0.9]}) == pytest.approx(run_interval([0.7, 0.8, 0.9]), abs=0.01)


def test_differences_between_tasks_add_no_width():
    assert iqm_interval({"a": [0.1], "b": [0.9, 0.9], "c": [0.5]}) == pytest.approx((0.5, 0.5))


@pytest.mark.parametrize(
    "call",
    [
        lambda: run_interval([0.5]),
        lambda: run_interval([0.5, float("nan")]),
        lambda: iqm({}),
        lambda: iqm_interval({"a": []}),
        lambda: probability_of_improvement({"a": [1]}, {"b": [1]}),
    ],
)
def test_too_little_to_compute_from_is_refused(call):
    with pytest.raises(InputError):
        call()


@pytest.mark.parametrize("runs", [2, 3, 5, 10])
def test_run_interval_covers(runs):
    samples = np.random.default_rng(runs).normal(0.8, 0.05, (2000, runs))
    assert coverage(map(run_interval, samples), 0.8) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("runs", [3, 5])
def test_run_interval_nearly_covers_skewed_scores(runs):
    samples = 1 - np.random.default_rng(runs).gamma(4, 0.05, (2000, runs))
    assert coverage(map(run_interval, samples), 0.8) > 0.92


@pytest.mark.parametrize(
    ("runs", "spread"), [([3], 0), ([3] * 3, 0.5), ([3] * 10, 0.05), ([3] * 10, 0.5), ([2, 3, 5, 10], 0.2)]
)
def test_iqm_interval_covers(runs, spread):
    rng = np.random.default_rng(0)
    means = {str(task): 0.4 + spread * (task / len(runs)) ** 2 for task in range(len(runs))}
    truth = iqm({task: stats.norm.ppf(np.arange(0.0005, 1, 0.001), mean, 0.05) for task, mean in means.items()})
    studies = [
        {task: rng.normal(mean, 0.05, count) for (task, mean), count in zip(means.items(), runs, strict=True)}
        for _ in range(300)
    ]
    own_seeds = {task: [(task, run) for run in range(count)] for task, count in zip(means, runs, strict=True)}
    assert 0.92 <= coverage((iqm_interval(study, own_seeds) for study in studies), truth) <= 0.99


@pytest.mark.parametrize("spread", [0, 0.5])
@pytest.mark.parametrize(("runs", "shared"), [(3, 0), (3, 0.5), (3, 0.9), (3, 1), (5, 0.9), (10, 0.9)])
def test_iqm_interval_covers_when_a_seed_is_good_or_bad_on_all_tasks(runs, shared, spread):
    rng, means = np.random.default_rng(0), 0.4 + spread * np.linspace(0, 1, 6) ** 2
    truth = iqm({str(task): stats.norm.ppf(np.arange(0.0005, 1, 0.001), means[task], 0.05) for task in range(6)})

    def interval():
        noise = np.sqrt(shared) * rng.normal(size=runs) + np.sqrt(1 - shared) * rng.normal(size=(6, runs))
        return iqm_interval(dict(zip("abcdef", means[:, None] + 0.05 * noise, strict=True)))

    assert 0.92 <= coverage([interval() for _ in range(600)], truth) <= 0.99


@pytest.mark.parametrize(("between_runs", "between_episodes"), [(0, 3), (0.5, 3), (3, 3), (3, 0.1)])
def test_intervals_of_a_learned_method_cover_both_runs_and_episodes(between_runs, between_episodes):
    rng, one_task, two_tasks = np.random.default_rng(0), [], []
    for _ in range(500):
        demand = rng.normal(100, 10, 32)
        random, policy, oracle = (demand * share + rng.normal(0, between_episodes, 32) for share in (1, 0.7, 0.5))
        references = ReferenceScores(random=MetricValues.of(random), oracle=MetricValues.of(oracle))
        runs = policy + rng.normal(0, between_runs, (3, 1))
        one_task.append(score_interval(runs, references, -1))
        two_tasks.append(iqm_interval(dict.fromkeys("ab", episode_scores(runs, references))))
    assert 0.92 <= coverage(one_task, 0.6) <= 0.99
    assert 0.92 <= coverage(two_tasks, 0.6) <= 0.99


@pytest.mark.parametrize("episodes", [3, 8, 32])
def test_episode_interval_covers(episodes):
    rng = np.random.default_rng(episodes)

    def interval():
        demand = rng.normal(100, 10, episodes)
        random, policy, oracle = (demand * share + rng.normal(0, 3, episodes) for share in (1, 0.7, 0.5))
        return episode_interval(
            policy, ReferenceScores(random=MetricValues.of(random), oracle=MetricValues.of(oracle)), -1
        )

    assert coverage([interval() for _ in range(600)], 0.6) == pytest.approx(0.95, abs=0.025)


def test_over_runs_alone_the_interval_of_a_difference_is_welchs():
    ours, theirs = np.array([3.0, 4.5, 5]), np.array([1.0, 1.2, 0.7, 1.1])
    value, interval = difference(ours[:, None], theirs[:, None])
    assert value == pytest.approx(ours.mean() - theirs.mean())
    assert interval == pytest.approx(stats.ttest_ind(ours, theirs, equal_var=False).confidence_interval())


def test_over_episodes_alone_the_interval_of_a_difference_is_that_of_paired_differences():
    ours, theirs = np.array([13.0, 24.5, 35, 41]), np.array([11.0, 21.2, 30.7, 40.1])
    assert difference(ours[None], theirs[None]).interval == pytest.approx(
        stats.ttest_rel(ours, theirs).confidence_interval()
    )


@pytest.mark.parametrize(("between_runs", "between_episodes"), [(1, 0.1), (0.1, 1), (1, 1)])
def test_intervals_cover_the_true_difference(between_runs, between_episodes):
    rng = np.random.default_rng(0)

    def method(mean):
        return mean + between_runs * rng.normal(size=(3, 1)) + between_episodes * rng.normal(size=8)

    intervals = np.array([difference(method(2), method(0)).interval for _ in range(600)])
    assert 0.93 < np.mean((intervals[:, 0] < 2) & (intervals[:, 1] > 2)) < 0.99
