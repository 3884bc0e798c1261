"""The selection simulator against its slow twin, against theory, and against impossible settings."""

import dataclasses
import functools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import brentq

import edgemarl
from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.policies.protocol import oracle
from edgemarl.core.tasks import load_task
from edgemarl.demand.popularity import zipf_shares
from edgemarl.errors import InputError
from edgemarl.families.selection.uneven_oracle import UnevenOracle
from edgemarl.scoring.references import TEST_SEEDS, read_references
from edgemarl.scoring.rollout import roll_out
from edgemarl.scoring.scores import score
from tests.families.slow_selection import SlowSelection, dealt_steps, drawn_steps

TASK = "server_select-v0"

networks = st.fixed_dictionaries(
    {
        "servers": st.integers(1, 5),
        "network_seed": st.integers(0, 99),
        "link_ms": st.sampled_from([[10, 30], [0, 1], [15, 15]]),
        "max_link_ms": st.sampled_from([None, None, 0, 20]),
        "transmission_weight": st.sampled_from([0.5, 0.8]),
        "eviction": st.sampled_from(["lru", "lfu", "fifo"]),
    }
)


def assert_same_episode(simulator, slow, seed):
    rng, servers, weight = np.random.default_rng(seed), slow.servers, slow.scenario.transmission_weight
    observations, info = simulator.reset([seed])
    assert simulator.episode_steps == len(slow.steps)
    for _ in range(simulator.episode_steps):
        actions = rng.integers(len(servers) + 1, size=len(servers))
        assert np.array_equal(observations["server"][0], np.float32([slow.observation(server) for server in servers]))
        assert info["server"]["action_mask"][0].tolist() == [slow.mask(server) for server in servers]
        assert simulator.agent_types["server"].observation_space.contains(observations["server"][0, 0])
        observations, rewards, _, info = simulator.step({"server": actions[None]})
        transmission, storage = slow.step(actions)
        found = [info["server"]["transmission_cost"][0], info["server"]["storage_cost"][0], -rewards["server"][0]]
        assert np.allclose(found, [transmission, storage, weight * transmission + (1 - weight) * storage], 1e-12, 0)
    assert np.array_equal(observations["server"][0], np.float32([slow.observation(server) for server in servers]))
    assert {name: values[0] for name, values in simulator.metrics().items()} == pytest.approx(slow.metrics())


@given(networks, st.integers(1, 30), st.integers(0, 40), st.floats(0, 2), st.integers(1, 60), st.integers(0, 99))
@example({"servers": 2}, 60, 20, 0.7, 1300, 0)  # Long enough for the history to wrap.
@example({"servers": 2, "eviction": "lfu"}, 6, 8, 2, 3000, 0)  # Long enough for the counts of uses to stop.
@example({"servers": 3, "eviction": "lfu"}, 30, 20, 0.7, 200, 0)
@example({"servers": 3, "eviction": "fifo"}, 30, 20, 0.7, 200, 0)
def test_matches_the_slow_simulator_on_drawn_demand(network, files, capacity, zipf, steps, seed):
    simulator = edgemarl.make_simulator(TASK, 1, files=files, capacity=capacity, zipf=zipf, steps=steps, **network)
    assert_same_episode(simulator, SlowSelection(simulator.scenario, drawn_steps(simulator.scenario, seed), 3.5), seed)


@given(networks, st.integers(1, 150), st.integers(0, 150), st.booleans(), st.integers(0, 99))
def test_matches_the_slow_simulator_on_logs_with_changing_sizes(tmp_path_factory, network, rows, room, clients, seed):
    rng = np.random.default_rng(seed)
    requests = [(rng.integers(15), rng.integers(1, 30), rng.integers(7) if clients else None) for _ in range(rows)]
    path = tmp_path_factory.mktemp("log") / "log.csv"
    lines = [("id", "size", "client"), *requests]
    path.write_text("".join(",".join(map(str, line[: 2 + clients])) + "\n" for line in lines))
    simulator = edgemarl.make_simulator(TASK, 1, trace=path, capacity=f"{room}B", **network)
    assert_same_episode(
        simulator, SlowSelection(simulator.scenario, dealt_steps(requests, network["servers"]), 1e-6), seed
    )


def evaluated(name, episodes=4, **overrides):
    task = load_task(TASK, overrides)
    metrics = roll_out(heuristics(task)[name](task), task, "validation", range(episodes))
    return {key: values.mean() for key, values in metrics.items()}


@pytest.mark.parametrize("network_seed", [0, 1, 2])
@pytest.mark.parametrize(
    ("name", "cost", "hit_rate"),
    [
        ("no_cache", 25.3, 0),
        ("random", 19.7, 0.42),
        ("lru", 17.4, 0.41),
        ("lfu", 15.9, 0.43),
    ],
)
def test_reference_policies_match_an_independent_simulator(name, cost, hit_rate, network_seed):
    metrics = evaluated(name, network_seed=network_seed)
    assert (metrics["cost"], metrics["hit_rate"]) == pytest.approx((cost, hit_rate), rel=0.05)


def test_keeping_the_most_popular_files_matches_an_independent_simulator_and_loses_to_the_oracle():
    simulator = edgemarl.make_simulator(TASK, 4, split="validation")
    observations, layout = simulator.reset(range(4))[0], simulator.agent_types["server"].layout
    for _ in range(simulator.episode_steps):
        seen = observations["server"]
        wanted = (seen[..., layout["free"].start] > 0) | (simulator.state.servers["file"] < 2000)
        keep = wanted & ~seen[..., layout["holds"]].any(axis=-1)
        observations = simulator.step({"server": keep.astype(np.int64)}).observations
    cost, hit_rate = (simulator.metrics()[name].mean() for name in ("cost", "hit_rate"))
    random, single_copy, oracle = (evaluated(name)["cost"] for name in ("random", "single_copy", "oracle"))
    assert (cost, hit_rate) == pytest.approx((14.6, 0.52), rel=0.05)
    assert (random - single_copy) / (random - cost) == pytest.approx(0.85, abs=0.05)
    assert oracle < 0.98 * cost


@pytest.mark.parametrize("overrides", [{"transmission_weight": 0}, {"transmission_price": 0}, {"storage_price": 1e6}])
def test_oracle_writes_no_copy_that_cannot_repay_its_writing(overrides):
    assert evaluated("oracle", 1, steps=200, **overrides)["hits"] == 0


@pytest.mark.parametrize(
    "overrides", [{"zipf": 0.4}, {"zipf": 1.4}, {"capacity": "2%"}, {"capacity": "500GB"}, {"steps": 100}]
)
@pytest.mark.long
def test_oracle_beats_every_heuristic_across_the_papers_sweeps(overrides):
    costs = {name: evaluated(name, **overrides)["cost"] for name in heuristics(load_task(TASK))}
    assert min(costs, key=costs.get) == "oracle"


@pytest.mark.parametrize(("capacity", "zipf"), [(200, 0.74), (1000, 1.2)])
def test_one_lru_cache_settles_at_ches_approximation(capacity, zipf):
    shares = zipf_shares(10_000, zipf)
    lifetime = brentq(lambda time: np.sum(1 - np.exp(-shares * time)) - capacity, 1, 1e7)
    expected = np.sum(shares * (1 - np.exp(-shares * lifetime)))
    metrics = evaluated("lru", 1, servers=1, capacity=capacity, zipf=zipf, steps=400_000)
    assert metrics["hit_rate"] == pytest.approx(expected, abs=0.003)


def test_requests_and_capacity_follow_the_users():
    constants = edgemarl.make_env(TASK).task.constants
    users, files = constants["users"], constants["capacity_mb"] / 3.5
    assert files.sum() == 2000
    assert np.abs(files - 2000 * users / users.sum()).max() < 1
    assert evaluated("no_cache")["requests"] == pytest.approx(2000 * users.sum() / users.max(), rel=0.01)


@pytest.mark.parametrize("capacity", [1000, "1000", "10%", " 10.0 % ", "3.5GB", "3500 mb", "3338MiB"])
def test_capacity_is_files_a_size_or_a_share(capacity):
    assert edgemarl.make_env(TASK, capacity=capacity).task.constants["capacity_mb"].sum() == 3500


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"servers": 0}, "servers is 0"),
        ({"servers": 1001}, "servers is 1001"),
        ({"files": 0}, "files is 0"),
        ({"zipf": -1}, "zipf is -1"),
        ({"steps": 0}, "steps is 0"),
        ({"steps": None}, '"steps" is missing'),
        ({"max_link_ms": -1}, "max_link_ms is -1"),
        ({"capacity": -5}, "capacity is -5"),
        ({"capacity": 0.2}, r'capacity is 0.2, .* \("20%"\)'),
        ({"capacity": "16M"}, "capacity is '16M'"),
        ({"capacity": True}, "capacity is True"),
        ({"capacity": "9999PB"}, "the limit is"),
        ({"link_ms": [30, 10]}, r"\[lowest, highest\]"),
        ({"link_ms": [10, 300]}, "a hit should be faster than a miss"),
        ({"unit_sizes": True}, "no trace is set"),
        ({"columns": {"id": 1}}, "no trace is set"),
        ({"trace": "log.csv", "zipf": 1}, "zipf does not apply to a trace"),
        ({"trace": "log.csv", "unit_sizes": True, "capacity": "1GB"}, "with unit_sizes it counts objects"),
        ({"trace": "no-such-log.csv"}, "no-such-log.csv"),
        ({"servers": 500, "files": 10**7, "capacity": "50000%", "steps": 10**9}, "could take over 32 GiB"),
    ],
)
def test_impossible_scenario_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        edgemarl.make_env(TASK, **overrides)


UNEVEN = "server_select_uneven-v0"


@pytest.mark.parametrize("seed", range(3))
def test_uneven_servers_match_the_slow_simulator(seed):
    simulator = edgemarl.make_simulator(UNEVEN, 1, files=100, capacity=40, steps=80)
    assert_same_episode(simulator, SlowSelection(simulator.scenario, drawn_steps(simulator.scenario, seed), 3.5), seed)


def test_uneven_servers_have_the_capacities_and_links_of_their_card():
    constants = edgemarl.make_env(UNEVEN).task.constants
    assert (constants["capacity_mb"] / 3.5).tolist() == [20, 20, 100, 160, 20, 120, 200, 20, 140, 200]
    together, link_ms = constants["regions"][:, None] == constants["regions"], constants["link_ms"]
    assert link_ms[together].max() <= 16 < 30 <= link_ms[~together].min()


def test_an_oracle_that_may_not_send_copies_scores_far_less():
    task = load_task(UNEVEN)
    local = dataclasses.replace(task.family, oracle=functools.partial(UnevenOracle, local_only=True))
    references = read_references(UNEVEN).anchors
    costs = roll_out(oracle, dataclasses.replace(task, family=local), "test", TEST_SEEDS)["cost"]
    print(f"local only: {score(costs, references, task.family.sign):.3f}")
    assert 0.5 < score(costs, references, task.family.sign) <= 0.85


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"servers": 4}, "server_users lists 10 numbers for 4 servers"),
        ({"capacity_weights": [0] * 10}, "capacity_weights are all 0"),
        ({"regions": None, "region_link_ms": [8, 16]}, "no regions are set"),
        ({"region_link_ms": [9, 3]}, "a range is written"),
        ({"region_link_ms": [9, 300]}, "a hit should be faster than a miss"),
        ({"files": 10**7}, "servers times files is 100,000,000"),
    ],
)
def test_impossible_uneven_scenario_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        edgemarl.make_env(UNEVEN, **overrides)
