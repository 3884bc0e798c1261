"""The transient simulator, against a slow one, against theory and against independent figures."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgemarl
from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.streams import episode_keys
from edgemarl.core.tasks import load_task
from edgemarl.demand.popularity import zipf_cdf, zipf_shares
from edgemarl.errors import InputError
from edgemarl.families.transient import kernels, planning
from edgemarl.scoring.rollout import roll_out, steps
from tests.families.slow_transient import SlowRouter

TASK = "transient_cache-v0"


def write_catalogue(folder, rows):
    path = folder / "files.csv"
    path.write_text("lifetime,importance,size\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def mean_hits(policy, task, episodes=256):
    """Rolls out one large batch, which is quicker than `evaluate`."""
    simulator = task.simulator(episodes, "validation")
    for _ in steps(heuristics(task)[policy](task), task, simulator, range(episodes)):
        pass
    return simulator.metrics()["hits"].mean()


@given(
    rows=st.lists(
        st.tuples(st.sampled_from([0.3, 2, 5, 40]), st.sampled_from([0, 0.1, 0.5, 3]), st.integers(1, 8)),
        min_size=1,
        max_size=9,
    ),
    spare=st.integers(0, 14),
    overrides=st.fixed_dictionaries(
        {
            "rate": st.sampled_from([0.5, 5, 20]),
            "zipf": st.sampled_from([0, 0.6, 2]),
            "decision_interval": st.sampled_from([0, 0, 0.3, 2]),
            "drift": st.sampled_from([0, 0.3]),
            "window": st.sampled_from([1, 7, 100]),
            "utility_min": st.sampled_from([0, 0.1]),
            "utility_max": st.sampled_from([1.5, 4]),
            "free_penalty": st.sampled_from([0, 100]),
        }
    ),
    reward=st.sampled_from(["own", "paper"]),
    seed=st.integers(0, 1000),
)
def test_matches_the_slow_router_step_for_step(tmp_path_factory, rows, spare, overrides, reward, seed):
    catalogue, capacity = write_catalogue(tmp_path_factory.mktemp("rows"), rows), min(row[2] for row in rows) + spare
    fast = edgemarl.make_simulator(
        TASK, 2, reward=reward, catalogue=catalogue, capacity=capacity, requests=60, **overrides
    )
    slow = [SlowRouter(fast.scenario, rows, "train", seed + episode) for episode in range(2)]
    kind, rng = fast.agent_types["router"], np.random.default_rng(seed)
    observations, info = fast.reset([seed, seed + 1])
    for _ in range(60):
        for router, seen, mask in zip(slow, observations["router"], info["router"]["action_mask"], strict=True):
            expected = router.observation()
            assert np.allclose(seen[0], np.concatenate([expected[part] for part in kind.layout]), atol=1e-6)
            assert kind.observation_space.contains(seen[0])
            assert mask.tolist() == [[1, router.may_admit()]]
        actions = (rng.random((2, 1)) < 0.8).astype(int)
        observations, rewards, _, info = fast.step({"router": actions})
        expected = [router.step(action)[reward] for router, action in zip(slow, actions[:, 0], strict=True)]
        assert rewards["router"][:, 0] == pytest.approx(expected, abs=1e-9)
        assert info["router"]["elapsed"][:, 0] == pytest.approx([router.elapsed for router in slow])
    assert {name: values[1] for name, values in fast.metrics().items()} == pytest.approx(slow[1].metrics(), abs=1e-9)


# Hits in 1,000 requests, from an independent simulator: means of 300 episodes, whose spread is up to 25.
@pytest.mark.parametrize(
    ("task_id", "expected"), [("transient_cache-v0", (570, 570, 660)), ("transient_transfer-v0", (539, 580, 626))]
)
def test_reference_policies_match_independent_figures(task_id, expected):
    task = load_task(task_id)
    assert [mean_hits(name, task) for name in ("random", "always_admit", "oracle")] == pytest.approx(expected, abs=5)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [(5, (588, 632, 677)), (3.33, (535, 618, 635)), (1.66, (417, 537, 537)), (1, (328, 451, 451))],
)
def test_reference_policies_match_independent_figures_on_the_authors_catalogue(real_data, rate, expected):
    task = load_task(TASK, {"catalogue": real_data("transient") / "file_types.csv", "rate": rate})
    assert [mean_hits(name, task) for name in ("random", "always_admit", "oracle")] == pytest.approx(expected, abs=5)


def test_roomy_cache_hits_as_a_timer_that_hits_do_not_reset():
    """Each miss starts a lifetime that holds `rate * share * lifetime` hits on average."""
    task = load_task(TASK, {"capacity": 10**6, "requests": 5000, "lifetime": 2})
    shares = zipf_shares(50, 1)
    per_miss = 5 * shares * 2
    expected = (shares * per_miss / (1 + per_miss)).sum()
    assert mean_hits("always_admit", task, 32) / 5000 == pytest.approx(expected, abs=0.004)


def test_gaps_are_exponential_at_the_given_rate():
    simulator = edgemarl.make_simulator("transient_transfer-v0", 500)
    simulator.reset(range(500))
    gaps = np.array([simulator.step({"router": np.ones((500, 1), int)}).info["router"]["elapsed"] for _ in range(100)])
    assert (gaps.mean(), gaps.std(), np.median(gaps)) == pytest.approx((0.3, 0.3, 0.3 * np.log(2)), rel=0.02)


def test_longer_decision_intervals_lose_hits():
    hits = [mean_hits("oracle", load_task(TASK, {"decision_interval": gap}), 32) for gap in (0, 0.4, 1)]
    assert hits[0] - 30 > hits[1] > hits[2] + 30


def test_utility_falls_from_its_most_to_its_least_over_a_lifetime():
    router = load_task(TASK).scenario.router
    assert [kernels.utility(router, share, 0.5) for share in (0.0, 1.0)] == pytest.approx([0.75, 0.05])


def test_fractional_sizes_fill_the_cache_exactly(tmp_path):
    env = edgemarl.make_env(TASK, catalogue=write_catalogue(tmp_path, [(1e6, 1, 0.1)] * 3), capacity=0.3, requests=99)
    env.reset(seed=0)
    while env.agents:
        seen = env.step({"router_0": 1})[0]["router_0"]
    assert seen[env.observation_layout("router_0")["cached"]].tolist() == [1, 1, 1]
    assert seen[0] == 0


def test_last_listed_number_of_a_column_holds_for_the_remaining_files():
    constants = edgemarl.make_env(TASK, lifetime=[30, 20], size=500).task.constants
    assert constants["lifetime"].tolist() == [30] + [20] * 49
    assert constants["size"].tolist() == [500] * 50
    assert constants["importance"][:2].tolist() == [0.7, 0.3]
    assert not {"rate", "zipf"} & constants.keys()


def test_catalogue_with_its_own_headers_is_read_through_columns_and_reported(tmp_path):
    (tmp_path / "mine.csv").write_text("a,b,c\n300,10,0.5\n200,20,0.9\n")
    options = {"catalogue": tmp_path / "mine.csv", "columns": {"size": "a", "lifetime": "b", "importance": "c"}}
    assert edgemarl.make_env(TASK, **options).task.constants["size"].tolist() == [300, 200]
    (report,) = edgemarl.evaluate("lru", TASK, 1, requests=5, **options).data
    assert (report.file, report.rows) == ("mine.csv", 2)


def test_transfer_task_differs_from_its_source_in_rate_alone():
    assert load_task("transient_transfer-v0", {"rate": 5}).scenario == load_task(TASK).scenario


def test_oracle_is_within_a_hundredth_of_the_best_admission_set_of_a_small_catalogue(tmp_path):
    rows = [(25, 0.7, 10), (30, 0.3, 2), (15, 0.5, 2), (15, 0.3, 7), (25, 0.9, 10), (30, 0.7, 4), (20, 0.1, 1)]
    task = load_task(TASK, {"catalogue": write_catalogue(tmp_path, rows), "capacity": 20})
    world = (task.scenario.router, task.scenario.files, zipf_shares(7, 1), zipf_cdf(7, 1))
    keys, copies = episode_keys("validation", range(8)), np.zeros(7, kernels.COPY)

    def hits(admitted):
        return planning.count_hits(*world, None, kernels.new_episodes(keys), copies, None, np.array(admitted), 1000)

    earned = roll_out(heuristics(task)["oracle"](task), task, "validation", range(8))["hits"].sum()
    assert earned == hits(task.scenario.best_admissions)
    assert earned >= 0.99 * max(map(hits, itertools.product([False, True], repeat=7)))


def test_oracle_beats_admitting_everything_in_a_large_catalogue(tmp_path):
    rows = [(30, 0.5, size) for size in np.random.default_rng(0).integers(100, 1000, 2000)]
    task = load_task(TASK, {"catalogue": write_catalogue(tmp_path, rows), "rate": 50})
    assert mean_hits("oracle", task, 4) > 1.2 * mean_hits("always_admit", task, 4)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"rate": 0}, "rate is 0"),
        ({"rate": float("nan")}, "rate is nan"),
        ({"zipf": -1}, "zipf is -1"),
        ({"capacity": 0}, "capacity is 0"),
        ({"capacity": 99}, "smallest file of transient-catalogue.csv has size 100"),
        ({"requests": 0}, "requests is 0"),
        ({"window": 0}, "window is 0"),
        ({"decision_interval": -0.2}, "decision_interval is -0.2"),
        ({"utility_min": 2}, r"utility_min \(2\) is above utility_max"),
        ({"lifetime": [30, 0]}, "lifetime.1 is 0"),
        ({"size": []}, r"size is \[\]"),
        ({"importance": [0.5] * 51}, "importance lists 51 numbers, but transient-catalogue.csv has 50 files"),
        ({"catalogue": "absent.csv"}, "absent.csv"),
    ],
)
def test_impossible_scenario_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        edgemarl.make_env(TASK, **overrides)


def test_static_equals_the_oracle_without_drift_and_is_poor_with_it():
    assert edgemarl.evaluate("static", TASK).score == 1
    assert edgemarl.evaluate("static", "transient_drift-v0").score <= 0.35


def test_the_oracle_with_drift_earns_what_its_search_counted():
    task = load_task("transient_drift-v0", {"requests": 500})
    scenario, keys = task.scenario, episode_keys("validation", range(4))
    state = (kernels.new_rankings(scenario.router, keys, 50), kernels.new_episodes(keys), np.zeros(50, kernels.COPY))
    world = (scenario.router, scenario.files, zipf_shares(50, scenario.zipf), zipf_cdf(50, scenario.zipf))
    earned = roll_out(heuristics(task)["oracle"](task), task, "validation", range(4))["hits"].sum()
    assert earned == planning.count_hits(*world, *state, scenario.best_levels, np.ones(50, bool), 500)
    assert 0 < scenario.best_levels[0] < scenario.best_levels[1]
