import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgemarl
from edgemarl.core.policies.heuristic import Heuristic, heuristics
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.evaluation.loading import resolve
from edgemarl.scoring.rollout import roll_out
from tests.families.slow_placement import SlotwiseLRU, assert_same_episode


@st.composite
def scenarios(draw):
    servers = draw(st.integers(1, 4))
    pairs = [pair for pair in itertools.combinations(range(servers), 2) if draw(st.booleans())]
    files = draw(st.integers(1, 40))
    return {
        "sizes": draw(st.none() | st.permutations([1, *(0.5 * (2 + file % 5) for file in range(files - 1))])),
        "fetch_price": draw(st.sampled_from([0, 7])),
        "shuffle": draw(st.booleans()),
        "users": draw(st.lists(st.integers(1, 6), min_size=servers, max_size=servers)),
        "files": files,
        "capacity": draw(st.lists(st.integers(0, 12), min_size=servers, max_size=servers)),
        "links": [[a, b, draw(st.integers(1, 19))] for a, b in pairs],
        "hops": draw(st.integers(1, 3)),
        "rent": draw(st.sampled_from([0, 0.05])),
        "pooled": draw(st.booleans()),
        "successors": draw(st.lists(st.integers(1, 9), min_size=1, max_size=2)),
        "regime_change": draw(st.sampled_from([0, 0.3])),
        "drift": draw(st.sampled_from([0, 0.3])),
        "warm_up_slots": draw(st.integers(0, 3)),
        "slots": 6,
    }


@pytest.mark.filterwarnings("ignore:.*(no link|below the mean size)")
@given(scenarios(), st.integers(0, 2**70))
def test_matches_the_slow_simulator_step_for_step(overrides, seed):
    fast, rng = edgemarl.make_simulator("fed_cache-v0", 1, **overrides), np.random.default_rng(seed)
    shape = (fast.scenario.servers, fast.scenario.files)
    actions = [
        rng.uniform(-1, 1, shape).astype(np.float32),
        rng.integers(-1, 3, shape),  # Many ties.
        rng.random(shape) < 0.5,
        1 + 1e-12 * rng.random(shape),  # Equal in single precision.
        rng.choice([-np.inf, -0.0, 0.0, 5e-324, 1e300, np.inf], shape),
        rng.normal(0, 100, shape).astype(np.float16),
    ]
    assert_same_episode(fast, seed, actions)


# From an independent simulator: cost, hit rate, and the episodes that they are the means of.
CHECK_FIGURES = {
    "fed_cache-v0": {"random": (2908, 0.410), "lru": (2065, 0.620), "lfu": (2214, 0.541), "oracle": (1397, 0.818)},
    "fed_cache_drift-v0": {
        "random": (2909, 0.409),
        "lru": (2096, 0.614),
        "lfu": (2483, 0.478),
        "oracle": (1406, 0.816),
    },
    "coop_cache-v0": {"random": (53.0, 0.409), "lru": (45.0, 0.614), "lfu": (46.8, 0.562), "oracle": (28.6, 0.567)},
    "coop_cache_small-v0": {
        "random": (3.40, 0.511),
        "lru": (3.83, 0.442),
        "lfu": (3.30, 0.527),
        "oracle": (2.19, 0.709),
    },
}


@pytest.mark.parametrize(("name", "policy"), [(name, policy) for name, row in CHECK_FIGURES.items() for policy in row])
@pytest.mark.long
def test_matches_the_check_figures_within_sampling_error(name, policy):
    task, ours, theirs = load_task(name), 32, 24 if policy == "oracle" else 96
    metrics = roll_out(resolve(SlotwiseLRU if policy == "lru" else policy, task), task, "validation", range(ours))
    for metric, expected in zip(("cost", "hit_rate"), CHECK_FIGURES[name][policy], strict=True):
        error = metrics[metric].std(ddof=1) * np.sqrt(1 / ours + 1 / theirs)
        rounding = 0.0015 * expected
        assert metrics[metric].mean() == pytest.approx(expected, abs=3 * error + rounding)


@pytest.mark.parametrize(
    ("name", "caches_in_reach", "overrides"),
    [
        ("fed_cache-v0", 5, {}),
        ("coop_cache-v0", 5, {}),
        ("coop_cache_small-v0", 2, {}),
        ("fed_cache-v0", 1, {"links": []}),
    ],
)
def test_random_placement_has_its_closed_form_hit_rate(name, caches_in_reach, overrides):
    task = load_task(name, overrides)
    rates = roll_out(resolve("random", task), task, "validation", range(16))["hit_rate"]
    expected = 1 - (1 - task.scenario.capacity / task.scenario.files) ** caches_in_reach
    assert rates.mean() == pytest.approx(expected, abs=4 * rates.std(ddof=1) / 4)


def test_requests_by_file_do_not_depend_on_the_actions():
    empty, full = (edgemarl.make_simulator("fed_cache_drift-v0", 1, drift=0.2) for _ in range(2))
    empty.reset([4])
    full.reset([4])
    for _ in range(50):
        scores = np.random.default_rng(0).random((1, 6, 1000))
        seen = [sim.step({"server": sign * scores}).observations["server"] for sim, sign in ((empty, -1), (full, 1))]
        assert np.array_equal(seen[0][..., :1000], seen[1][..., :1000])
    assert empty.metrics()["hits"] == 0 < full.metrics()["hits"]


def test_copying_the_observed_requests_is_far_from_always_hitting():
    class Copy(Heuristic):
        def choose(self, observation, memory):
            return observation[:, self.layout["requests"]]

    assert roll_out(Copy, load_task("fed_cache-v0"), "validation", range(4))["hit_rate"].max() < 0.6


def test_a_blind_placement_scores_well_only_without_drift():
    assert edgemarl.evaluate("static", "fed_cache-v0").score > 0.8
    assert edgemarl.evaluate("static", "fed_cache_drift-v0").score < 0.3


def test_the_line_of_25_servers_has_the_links_of_the_thesis():
    price = edgemarl.make_env("fed_cache_large-v0").task.constants["price"]
    assert price[10, 7:14].tolist() == [np.inf, 6, 3, 1, 3, 6, np.inf]
    assert np.isfinite(price[0]).sum() == 3


def test_a_list_of_users_sets_the_number_of_servers():
    assert edgemarl.make_env("coop_cache-v0", users=(5, 6, 7)).possible_agents == ["server_0", "server_1", "server_2"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"capacity": -1}, "capacity is -1, but it should be greater than or equal to 0"),
        ({"capacity": [1, 2, 3, 4, 5, -6]}, "capacity.5 is -6"),
        ({"capacity": [1, 2]}, "capacity lists 2 numbers for 6 servers"),
        ({"capacity": 2.5}, "capacity is 2.5, but it should be a valid integer"),
        ({"capacity": True}, "capacity is True"),
        ({"files": 10**9}, "files is 1000000000, but it should be less than or equal to 1000000"),
        ({"files": 10**6, "users": [1] * 100}, "servers times files is 100,000,000"),
        ({"links": [[0, 9]]}, r"link \[0, 9\] leads to no server 9"),
        ({"links": [[0, 0]]}, "joins a server to itself"),
        ({"links": [[0, 1], [1, 0, 4]]}, "is given twice"),
        ({"links": [[0, 1, 25]]}, "below cloud_price"),
        ({"links": [[0]]}, r"should be \[server, server\]"),
        ({"links": "star"}, "links is 'star', but it should be 'ring', 'line' or 'all'"),
        ({"drift": float("nan")}, "drift is nan"),
        ({"capacity": "2GiB"}, "the files have no sizes; set sizes"),
        ({"capacity": "lots"}, "capacity is 'lots'"),
        ({"sizes": [1, 2, 3]}, "sizes lists 3 numbers for 1000 files"),
        ({"sizes": [9, 2]}, r"a range is written \[lowest, highest\]"),
        ({"sizes": [0, 2]}, "sizes.0 is 0"),
        ({"sizes": [500, 900]}, "capacity is 100, but the smallest file has size 500"),
        ({"sizes": "trace"}, "no trace is set"),
        ({"fetch_price": -1}, "fetch_price is -1"),
        ({"burst_rate": 1}, "burst_rate does not apply to chain demand"),
        ({"oracle": "replanning"}, "oracle does not apply to chain demand"),
        ({"links": "ring", "link_price": None}, '"link_price" is missing'),
        ({"names": ["a"]}, "names lists 1 values for 6 servers"),
        ({"slots": 0}, "slots is 0"),
        ({"columns": {"id": 1}}, "columns does not apply to chain demand"),
        ({"dataset": "movietweetings", "columns": {"id": 1}}, "no trace is set"),
        ({"trace": "log.csv", "drift": 0.1}, "drift does not apply to recorded demand"),
    ],
)
def test_impossible_scenario_is_refused_with_the_reason(overrides, message):
    with pytest.raises(InputError, match=message):
        edgemarl.make_env("fed_cache-v0", **overrides)


def test_servers_that_an_override_leaves_without_links_are_warned_of(recwarn):
    edgemarl.make_env("fed_cache-v0", links=[])
    assert not recwarn
    with pytest.warns(UserWarning, match="6 of the 12 servers have no link, while the others do: server_6, "):
        edgemarl.make_env("fed_cache-v0", servers=12, users=20)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [({"servers": 3, "users": 5, "links": [[0, 1]]}, "have no link"), ({"capacity": "1%"}, "nothing is cached")],
)
def test_a_doubt_about_the_settings_is_in_the_result(overrides, message):
    with pytest.warns(UserWarning, match=message):
        result = edgemarl.evaluate("lru", "coop_cache_small-v0", 2, slots=3, **overrides)
    assert sum(message in warning for warning in result.warnings) == 1


@pytest.mark.parametrize(
    ("overrides", "capacity"),
    [
        ({"capacity": "10%"}, 100),
        ({"capacity": "2%", "sizes": [3] * 1000}, 60),
        ({"capacity": "2KiB", "sizes": [1, 9]}, 2048),
    ],
)
def test_capacity_may_be_a_share_or_a_size(overrides, capacity):
    assert edgemarl.make_env("fed_cache-v0", **overrides).task.constants["capacity"].tolist() == [capacity] * 6


def test_a_range_of_sizes_is_drawn_once_and_covers_its_ends():
    sizes, fewer = (load_task("fed_cache-v0", {"sizes": [2, 5], "files": n}).scenario.file_sizes for n in (1000, 50))
    assert set(sizes) == {2, 3, 4, 5}
    assert np.array_equal(sizes[:50], fewer)


SMALLER = {"files": 200, "capacity": 10, "slots": 100, "successors": [5, 15]}


@pytest.mark.parametrize(
    "overrides",
    [
        {"fetch_price": 2},
        {"fetch_price": 20},
        {"fetch_price": 200},
        {"sizes": [1, 9], "capacity": "5%", "shuffle": True},
    ],
)
def test_the_oracle_beats_every_rule_under_the_further_keys(overrides):
    task = load_task("fed_cache_drift-v0", SMALLER | overrides)
    costs = {
        name: roll_out(resolve(name, task), task, "validation", range(4))["cost"].mean() for name in heuristics(task)
    }
    assert min(costs, key=costs.get) == "oracle"


def test_random_keeps_its_caches_where_a_fetch_has_a_price():
    free, priced = (edgemarl.evaluate("random", "fed_cache-v0", 1, fetch_price=price, **SMALLER) for price in (0, 1))
    assert priced.metrics["fetches"].mean == 6 * 10 / 100
    assert free.metrics["fetches"].mean > 50


def test_static_plans_what_fits_with_sizes_and_knows_nothing_after_a_shuffle():
    sized = SMALLER | {"sizes": [1, 9], "capacity": "5%"}
    plain, shuffled = (
        edgemarl.evaluate("static", "fed_cache-v0", 8, shuffle=one, **sized).score for one in (False, True)
    )
    assert plain > 0.7
    assert abs(shuffled) < 0.15


@pytest.mark.parametrize("cost_per", ["slot", "request"])
def test_unscored_slots_are_played_but_left_out_of_the_metrics(cost_per):
    def totals(**overrides):
        metrics = edgemarl.evaluate(
            "lfu", "coop_cache_small-v0", 2, "validation", cost_per=cost_per, **overrides
        ).metrics
        scored = overrides["slots"] - overrides.get("unscored_slots", 0)
        hits, requests, cost, fetches = (
            np.array(metrics[name].episodes) for name in ("hits", "requests", "cost", "fetches")
        )
        return np.array([hits, requests, cost * (scored if cost_per == "slot" else requests), fetches * scored])

    np.testing.assert_allclose(totals(slots=30, unscored_slots=10), totals(slots=30) - totals(slots=10))


def test_an_episode_needs_a_scored_slot(tmp_path):
    with pytest.raises(InputError, match="unscored_slots is 400, so none of the 400 slots is scored"):
        edgemarl.make_env("fed_cache-v0", unscored_slots=400)
    (tmp_path / "log.csv").write_text("object\n" + "a\nb\n" * 50)
    with pytest.raises(InputError, match="the test split has only 3 slots"):
        edgemarl.evaluate(
            "lru", "coop_cache_small-v0", trace=tmp_path / "log.csv", requests_per_slot=10, unscored_slots=3
        )
