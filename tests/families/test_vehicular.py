"""The vehicular simulator, its heuristics and its oracle."""

import functools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgemarl
from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.families.vehicular.oracle import VehicularOracle
from edgemarl.families.vehicular.world import BASE
from edgemarl.scoring.rollout import roll_out
from tests.families.slow_vehicular import SlowVehicular
from tests.support import random_actions

TASK = "vehicular_cache-v0"

scenarios = st.fixed_dictionaries(
    {
        "vehicles": st.integers(1, 14),
        "files": st.integers(1, 9),
        "vehicle_capacity": st.sampled_from([100, 0, 50, 1000]),
        "rsu_capacity": st.sampled_from([200, 0, 98, 1000]),
        "grid": st.lists(st.integers(1, 4), min_size=2, max_size=2),
        "slots": st.integers(12, 20),
        "rsu_mhz": st.sampled_from([0.3, 10]),
        "base_mhz": st.sampled_from([0.6, 3, 20]),
        "p_idle": st.sampled_from([0.2, 0, 0.7]),
        "successors": st.integers(1, 12),
        "request_slots": st.sampled_from([3, 1, 2, 5]),
        "listed_vehicles": st.integers(1, 6),
        "recent_positions": st.integers(2, 4),
    }
)


def assert_matches_the_slow_simulator(seed, **overrides):
    simulator, rng = edgemarl.make_simulator(TASK, 2, **overrides), np.random.default_rng(seed)
    slow = SlowVehicular(simulator.scenario, "train", seed)
    observations, _ = simulator.reset([seed + 1, seed])
    for slot in range(simulator.episode_steps + 1):
        for name, view in (("rsu", slow.rsu_view), ("vehicle", slow.vehicle_view)):
            kind = simulator.agent_types[name]
            for number, seen in enumerate(observations[name][1]):
                wanted = np.zeros_like(seen)
                for part, values in view(number).items():
                    wanted[kind.layout[part]][: np.size(values)] = np.ravel(values)
                assert np.abs(seen - wanted).max() < 1e-6, (slot, name, number)
                assert kind.observation_space.contains(seen)
        if slot < simulator.episode_steps:
            # Rounded, so that scores tie, and wide, so that bids need clipping.
            actions = {name: np.round(2 * a + 0.8, slot % 3) for name, a in random_actions(simulator, rng).items()}
            observations, rewards, _, info = simulator.step(actions)
            file_costs, vehicle_costs = slow.step(actions["rsu"][1], actions["vehicle"][1])
            np.testing.assert_allclose(info["rsu"]["file_costs"][1], file_costs, atol=1e-8)
            np.testing.assert_allclose(rewards["rsu"][1], -file_costs.sum(axis=1), atol=1e-8)
            np.testing.assert_allclose(rewards["vehicle"][1], -vehicle_costs, atol=1e-8)
    metrics = {name: values[1] for name, values in simulator.metrics().items()}
    assert (metrics["hits"], metrics["requests"]) == (slow.hits, slow.requests)
    assert metrics["cost"] * slow.slot == pytest.approx(slow.cost)
    assert metrics["undelivered_mb"] * slow.slot == pytest.approx(slow.undelivered)


@settings(max_examples=25)
@given(scenarios, st.sampled_from([[3000, 2000], [13_400, 15_000]]), st.integers(2, 40), st.integers(0, 1000))
def test_matches_the_slow_simulator_on_streets(overrides, map_m, streets, seed):
    assert_matches_the_slow_simulator(seed, map_m=map_m, streets=streets, **overrides)


@pytest.mark.long
def test_matches_the_slow_simulator_at_full_size():
    assert_matches_the_slow_simulator(0, slots=12)


@pytest.fixture(scope="module")
def wanderers(tmp_path_factory):
    """Tracks of all lengths, one of which keeps leaving the map."""
    rng, rows = np.random.default_rng(0), ["id,time,x,y"]
    for vehicle, fixes in enumerate([4, 7, 12, 30, 60, 200]):
        path = np.cumsum(rng.normal(0, 300, (fixes, 2)), axis=0).clip(-1500, 1500)
        path[2::5, 0] = 1501 if fixes == 12 else path[2::5, 0]
        rows += [f"{vehicle},{60 * slot},{x:.1f},{y:.1f}" for slot, (x, y) in enumerate(path)]
    file = tmp_path_factory.mktemp("tracks") / "wanderers.csv"
    file.write_text("\n".join(rows))
    return file


@settings(max_examples=10)
@given(overrides=scenarios, seed=st.integers(0, 1000))
def test_matches_the_slow_simulator_on_recorded_tracks(wanderers, overrides, seed):
    assert_matches_the_slow_simulator(seed, trajectories=wanderers, **overrides)


def cost_of(name, task):
    return roll_out(heuristics(task)[name](task), task, "validation", range(8))["cost"].mean()


def cost_of_plan(task, plan):
    """Rolls out the oracle's actions as `plan(actions, oracle, simulator)` changes them."""
    simulator = task.simulator(8, "validation")
    simulator.reset(range(8))
    oracle = VehicularOracle(simulator)
    for _ in range(simulator.episode_steps):
        actions = oracle.act()
        plan(actions, oracle, simulator)
        simulator.step(actions)
    return simulator.metrics()["cost"].mean()


def equal_bids(actions, oracle, simulator):
    actions["vehicle"][..., -1] = 0


def one_slot_ahead(actions, oracle, simulator, moving=True):
    """The plain planner of the independent simulator: RSUs mind the next slot alone, and bids are equal."""
    state, sizes = simulator.state, simulator.scenario.sizes_mb
    positions = oracle.next_positions()[0] if moving else state.trail_m[:, :, 0]
    regions = (positions // [13_400 / 4, 15_000 / 4]).astype(int) @ [1, 4]
    chances = np.array([oracle._visits(request, [1.0]) for request in range(31)])[state.request]
    due = (np.arange(50) - simulator.steps_done) % 3 == 0
    movable = (state.source != BASE) | (regions != state.region)
    under_way = np.eye(31)[state.request, 1:] * (movable * state.remaining_mb)[..., None] / sizes
    downloads = np.eye(16)[regions].swapaxes(1, 2) @ (chances * due[:, None] * (1 - state.held) + under_way)
    actions["rsu"] = 4 * downloads - 0.5 * (1 - state.rsu_held) + 0.3 * oracle._popularity
    equal_bids(actions, oracle, simulator)


@pytest.mark.long
def test_reference_policies_match_an_independent_simulator():
    # That simulator drew other file sizes, which are about 3 MB larger on average than this task's.
    task = load_task(TASK, {"file_mb": [23, 83]})
    costs = {name: cost_of(name, task) for name in ("no_cache", "lru", "lfu", "random")}
    costs["planner"] = cost_of_plan(task, one_slot_ahead)
    costs["standing"] = cost_of_plan(task, functools.partial(one_slot_ahead, moving=False))
    expected = {"no_cache": 4020, "lru": 3580, "lfu": 3280, "random": 3180, "standing": 2680, "planner": 2540}
    assert costs == pytest.approx(expected, rel=0.04)
    assert sorted(costs, key=costs.get, reverse=True) == list(expected)


def test_the_oracle_gains_from_its_bids_and_from_the_next_position(monkeypatch):
    task = load_task(TASK)
    best = cost_of("oracle", task)
    assert best < 0.72 * cost_of("random", task)
    assert 1.1 * best < cost_of_plan(task, equal_bids) < cost_of_plan(task, one_slot_ahead)

    def where_they_are(oracle):
        return oracle._simulator.state.trail_m[:, :, 0].copy(), oracle._simulator.state.present

    monkeypatch.setattr(VehicularOracle, "next_positions", where_they_are)
    assert 1.03 * best < cost_of("oracle", task)


@pytest.mark.parametrize("overrides", [{"vehicles": 150}, {"base_mhz": 5}])
def test_the_oracle_wastes_no_spectrum_where_it_is_scarce(overrides):
    task = load_task(TASK, {"slots": 45, **overrides})
    assert cost_of("oracle", task) < cost_of_plan(task, equal_bids)


@settings(max_examples=15)
@given(scenarios, st.sampled_from([8, 1]))
def test_the_oracle_bids_within_bounds_in_any_scenario(overrides, bid_base):
    def check(actions, oracle, simulator):
        assert np.abs(actions["vehicle"][..., -1]).max() <= 1 + 1e-12

    cost_of_plan(load_task(TASK, {"bid_base": bid_base, **overrides}), check)


def roll_out_without_caches(bids, **overrides):
    """Returns the episode's cost, the MB that were asked for, and the MB that never came."""
    simulator = edgemarl.make_simulator(TASK, 1, **overrides)
    layout, sizes = simulator.agent_types["vehicle"].layout, simulator.scenario.sizes_mb
    simulator.reset([0])
    actions, asked_mb = random_actions(simulator, np.random.default_rng(0)), 0
    for slot in range(simulator.episode_steps):
        actions["rsu"][:] = actions["vehicle"][:] = -1
        actions["vehicle"][0, :, -1] = bids(slot, simulator)
        seen = simulator.step(actions).observations["vehicle"][0]
        asked_mb += (seen[seen[:, layout["due_in"]][:, 0] == 2][:, layout["request"]] @ sizes).sum()
    metrics = simulator.metrics()
    return metrics["cost"][0] * (slot + 1), asked_mb, metrics["undelivered_mb"][0] * (slot + 1)


BIDS = {
    "equal": lambda slot, simulator: 0,
    "lowest": lambda slot, simulator: -np.inf,
    "random": lambda slot, simulator: np.random.default_rng(slot).uniform(-1, 1, 50),
    "weak links first": lambda slot, simulator: np.where(simulator.state.efficiency[0, :, 1] < 3, 1e9, -1e9),
    "stalling at the end": lambda slot, simulator: -1 if slot < simulator.episode_steps - 2 else np.arange(50) - 48,
}


@pytest.mark.parametrize("bids", BIDS)
@pytest.mark.parametrize("slots", [1, 2, 31])
@pytest.mark.parametrize("base_mhz", [20, 1e-9])
def test_every_megabyte_withheld_costs_five_more_than_delivering_it(bids, slots, base_mhz):
    cost, asked_mb, withheld_mb = roll_out_without_caches(BIDS[bids], slots=slots, base_mhz=base_mhz)
    assert asked_mb == roll_out_without_caches(BIDS["equal"], slots=slots)[1]
    assert withheld_mb > 0
    assert cost == pytest.approx(5 * asked_mb + 5 * withheld_mb)


def test_leaving_the_map_does_not_cancel_the_bill(wanderers):
    cost, asked_mb, withheld_mb = roll_out_without_caches(
        BIDS["equal"], slots=30, base_mhz=1e-9, trajectories=wanderers
    )
    assert (cost, withheld_mb) == pytest.approx((10 * asked_mb, asked_mb))


@given(scenarios, st.floats(0, 1), st.integers(0, 1000))
def test_whatever_the_caches_and_bids_each_megabyte_asked_for_is_billed_once(overrides, emptied, seed):
    simulator, rng = edgemarl.make_simulator(TASK, 1, **overrides), np.random.default_rng(seed)
    simulator.reset([seed])
    asked_mb = 0
    for _ in range(simulator.episode_steps):
        actions = {name: a - 2 * (rng.random() < emptied) for name, a in random_actions(simulator, rng).items()}
        seen = simulator.step(actions).observations["rsu"][0]
        asked_mb += (seen[:, simulator.agent_types["rsu"].layout["requests"]] @ simulator.scenario.sizes_mb).sum()
    per_slot = simulator.metrics()
    rsu, base, lost, filled = (per_slot[f"{name}_mb"][0] for name in ("rsu", "base", "undelivered", "filled"))
    assert rsu + base + lost == pytest.approx(asked_mb / simulator.episode_steps)
    assert per_slot["cost"][0] == pytest.approx(rsu + 5 * base + 10 * lost + 0.5 * filled)


def test_paper_reward_is_shared_and_does_not_underflow():
    own, paper = (edgemarl.make_simulator(TASK, 1, reward=reward) for reward in ("own", "paper"))
    own.reset([0])
    paper.reset([0])
    for _ in range(6):
        actions = random_actions(own, np.random.default_rng(0))
        cost = -sum(rewards.sum() for rewards in own.step(actions).rewards.values())
        shared = np.concatenate(list(paper.step(actions).rewards.values()), axis=1)
        assert shared == pytest.approx(np.exp(-cost / (5 * 48.6 * 50 / 3)))
    assert shared.min() > 0.1


def test_vehicles_drive_on_streets_within_the_speed_limits_and_crowd_the_centre():
    simulator = edgemarl.make_simulator(TASK, 40)
    simulator.reset(range(40))
    trails = simulator.state.trail_m.reshape(-1, 4, 2)
    off_street = np.abs(trails / [13_400 / 32, 15_000 / 32] % 1 - 0.5)
    assert off_street.min(axis=2).max() < 1e-9
    kmh = np.abs(np.diff(trails, axis=1)).sum(axis=2) / 60 * 3.6
    assert kmh.max() <= 50
    assert (kmh >= 20).mean() > 0.9
    # Trips end within one deviation of the centre with a chance of 0.68 an axis, and many others pass through.
    assert 0.68**2 < np.isin(simulator.state.region, [5, 6, 9, 10]).mean() < 0.7


@pytest.mark.parametrize(("name", "first"), [("lru", 2), ("lfu", 1)])
def test_a_vehicle_counts_each_request_once(name, first):
    task = edgemarl.make_env(TASK).task
    policy, layout, state = (
        edgemarl.load_policy(name, TASK)(task, "vehicle_0"),
        task.observation_layout("vehicle_0"),
        None,
    )
    for file, due_in in [(1, 2), (1, 2), (2, 2), (2, 1), (2, 0)]:
        seen = np.zeros(task.observation_space("vehicle_0").shape, np.float32)
        seen[layout["request"]][file], seen[layout["due_in"]] = 1, due_in
        action, state = policy.predict(seen, state)
    assert np.argmax(action) == first
    assert np.flatnonzero(action).tolist() == [1, 2]


def test_random_rsus_fill_their_caches_once():
    task = load_task(TASK)
    metrics = roll_out(heuristics(task)["random"](task), task, "validation", range(2))
    assert np.all(metrics["filled_mb"] * 150 <= 16 * 200)
    assert np.all(metrics["filled_mb"] * 150 > 16 * 180)


def test_memory_does_not_follow_the_length_of_an_episode():
    def peak(slots):
        tracemalloc.start()
        simulator = edgemarl.make_simulator(TASK, 2, slots=slots)
        simulator.reset([0, 1])
        for _ in range(min(slots, 300)):
            simulator.step(random_actions(simulator, np.random.default_rng(0)))
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(2)
    assert peak(10**9) < 1.2 * peak(10)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"vehicles": 0}, "vehicles is 0"),
        ({"files": 2.5}, "files is 2.5"),
        ({"vehicle_capacity": -1}, "vehicle_capacity is -1"),
        ({"rsu_capacity": "200MB"}, "rsu_capacity is '200MB'"),
        ({"slots": 0}, "slots is 0"),
        ({"grid": [4]}, r"grid is \[4\]"),
        ({"file_mb": [80, 20]}, r"file_mb is \[80, 20\], but it should be \[lowest, highest\]"),
        ({"speed_kmh": [50, 20]}, r"speed_kmh is \[50, 20\]"),
        ({"undelivered_price": 5}, "otherwise it pays to deliver nothing"),
        ({"rsu_price": 11}, "otherwise it pays to deliver nothing"),
        ({"vehicles": 100_000, "files": 10_000}, "the limit is 50,000,000"),
        ({"columns": {"id": 1}}, "columns applies only with trajectories"),
        ({"trajectories": "taxis", "streets": 8}, "streets applies only without trajectories"),
        ({"trajectories": "no-such-folder"}, "no-such-folder"),
        ({"vehicle": 3}, 'did you mean "vehicles"'),
    ],
)
def test_impossible_scenarios_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        edgemarl.make_env(TASK, **overrides)
