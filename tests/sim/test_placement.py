import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edgemarl
from edgemarl.errors import InputError
from edgemarl.evaluation.loading import resolve
from edgemarl.policies.heuristic import Heuristic
from edgemarl.registry import load_task
from edgemarl.scoring.rollout import roll_out
from tests.sim.slow_placement import SlowPlacement


@st.composite
def scenarios(draw):
    servers = draw(st.integers(1, 4))
    pairs = [pair for pair in itertools.combinations(range(servers), 2) if draw(st.booleans())]
    return {
        "users": draw(st.lists(st.integers(1, 6), min_size=servers, max_size=servers)),
        "files": draw(st.integers(1, 40)),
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


@given(scenarios(), st.integers(0, 2**70))
def test_matches_the_slow_simulator_step_for_step(overrides, seed):
    fast, rng = edgemarl.make_simulator("fed_cache-v0", 1, **overrides), np.random.default_rng(seed)
    slow = SlowPlacement(fast.scenario, "train", seed)
    shape, total = (fast.scenario.servers, fast.scenario.files), 0
    observations, _ = fast.reset([seed])
    for scores in (
        rng.uniform(-1, 1, shape).astype(np.float32),
        rng.integers(-1, 3, shape),  # Many ties.
        rng.random(shape) < 0.5,
        1 + 1e-12 * rng.random(shape),  # Equal in single precision.
        rng.choice([-np.inf, -0.0, 0.0, 5e-324, 1e300, np.inf], shape),
        rng.normal(0, 100, shape).astype(np.float16),
    ):
        np.testing.assert_allclose(observations["server"][0], [slow.observe(server) for server in slow.servers], 1e-6)
        observations, rewards, _, info = fast.step({"server": scores[None]})
        costs = np.array(slow.step(scores.tolist()))
        np.testing.assert_allclose(info["server"]["file_costs"][0], costs, 1e-6)
        np.testing.assert_allclose(rewards["server"][0], -costs.sum(axis=1), 1e-12)
        total += costs.sum()
    measured = [fast.metrics()[name][0] for name in ("cost", "cloud_cost", "hits", "requests")]
    assert measured == pytest.approx([total / 6, slow.cloud_cost / 6, slow.hits, slow.requests])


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
def test_matches_the_check_figures_within_sampling_error(name, policy):
    task, ours, theirs = load_task(name), 32, 24 if policy == "oracle" else 96
    metrics = roll_out(resolve(policy, task), task, "validation", range(ours))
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
        ({"slots": 0}, "slots is 0"),
        ({"columns": {"id": 1}}, "no trace is set"),
        ({"trace": "log.csv", "drift": 0.1}, "drift does not apply to recorded demand"),
    ],
)
def test_impossible_scenario_is_refused_with_the_reason(overrides, message):
    with pytest.raises(InputError, match=message):
        edgemarl.make_env("fed_cache-v0", **overrides)
