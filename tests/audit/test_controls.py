"""The variants of the oracles, and the bound."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom

import edgemarl
from edgemarl.core.policies.protocol import oracle
from edgemarl.core.tasks import load_task
from edgemarl.demand.popularity import zipf_shares
from edgemarl.families.placement.bound import least_cost, least_load, relaxed_cost
from edgemarl.families.placement.planning import Load
from edgemarl.scoring.rollout import roll_out


def begun(name, episodes=4, **overrides):
    task = load_task(name, overrides)
    simulator = task.simulator(episodes, "validation")
    simulator.reset(range(episodes))
    return task, simulator


def played(variant, name, **overrides):
    task, simulator = begun(name, **overrides)
    planner = (task.family.controls | {"oracle": task.family.oracle})[variant](simulator)
    return [(actions := planner.act(), simulator.step(actions))[0] for _ in range(simulator.episode_steps)], simulator


def test_servers_that_plan_alone_hold_what_they_would_without_links():
    alone, _ = played("alone", "trend_cache-v0", slots=10)
    unlinked, _ = played("oracle", "coop_cache_small-v0", slots=10, links=[])
    assert np.array_equal(
        *([one["server"] for one in plans] for plans in (unlinked, played("alone", "coop_cache_small-v0", slots=10)[0]))
    )
    assert not np.array_equal(alone[-1]["server"], played("oracle", "trend_cache-v0", slots=10)[0][-1]["server"])


def test_myopic_oracle_fetches_nothing_that_repays_only_later():
    costly = {"slots": 60, "fetch_price": 2.0}
    assert played("myopic", "coop_cache_small-v0", **costly)[1].metrics()["fetches"].sum() == 0
    assert played("oracle", "coop_cache_small-v0", **costly)[1].metrics()["fetches"].all()


def test_myopic_router_admits_exactly_if_the_next_request_becomes_likelier_to_hit():
    task, simulator = begun("transient_cache-v0", 1, requests=200, capacity=3000)
    planner, shares = (
        task.family.controls["myopic"](simulator),
        zipf_shares(len(task.scenario.files), task.scenario.zipf),
    )
    layout, seen, refused = simulator.agent_types["router"].layout, simulator.reset([0])[0], 0
    for _ in range(200):
        part = {name: seen["router"][0, 0, place] for name, place in layout.items()}
        file, free, lost = part["requested"].argmax(), part["free"][0], 0
        for victim in sorted(np.flatnonzero(part["cached"]), key=part["utility"].__getitem__):
            if free < part["size"][file] - 1e-6:
                free, lost = free + part["size"][victim], lost + shares[victim]
        actions = planner.act()
        assert actions["router"].item() == (not part["cached"][file] and shares[file] > lost)
        refused += not part["cached"][file] and not actions["router"].item()
        seen = simulator.step(actions).observations
    assert refused > 10


@pytest.mark.parametrize("variant", ["myopic", "alone"])
@pytest.mark.parametrize(
    ("name", "overrides"), [("vehicular_cache-v0", {"slots": 60}), ("server_select_uneven-v0", {"steps": 500})]
)
def test_a_weaker_oracle_costs_more(variant, name, overrides):
    weaker, whole = (played(each, name, **overrides)[1].metrics()["cost"].mean() for each in (variant, "oracle"))
    assert weaker > 1.01 * whole


@pytest.mark.parametrize("users", [1, 3, 70])
def test_pooled_load_is_never_above_the_true_one(users):
    chances, counts = np.geomspace(1e-4, 1, 30), np.arange(1, users + 1)
    assert (least_load(users * chances, True).edge <= binom.pmf(counts, users, chances[:, None]) @ (1 / counts)).all()


@pytest.mark.parametrize("seed", range(4))
def test_no_placement_of_files_with_sizes_beats_the_linear_programme(seed):
    rng = np.random.default_rng(seed)
    sizes, expected = rng.uniform(1, 3, 5), rng.exponential(1, (2, 5))
    network = load_task("coop_cache_small-v0", {"files": 5, "sizes": sizes, "capacity": 4}).scenario.network
    caches = [np.array(held) for held in itertools.product([0, 1], repeat=5) if np.dot(held, sizes) <= 4]

    def cost(held):
        prices = np.where(held[None], network.price[..., None], network.cloud_price).min(axis=1)
        return ((prices * expected + network.rent * held) @ sizes).sum()

    best = min(cost(np.array(pair)) for pair in itertools.product(caches, repeat=2))
    unlimited = min(cost(np.reshape(held, (2, 5))) for held in itertools.product([0, 1], repeat=10))
    assert unlimited < relaxed_cost(network, Load(expected, expected), sizes) <= best + 1e-9


@pytest.mark.parametrize(
    "overrides", [{}, {"cost_per": "request", "unscored_slots": 50}, {"sizes": [2, 2], "capacity": 6}]
)
@pytest.mark.long
def test_bound_is_the_oracles_cost_where_that_is_optimal(overrides):
    alone = {"links": [], "slots": 200} | overrides
    task, simulator = begun("coop_cache_small-v0", 32, **alone)
    assert least_cost(simulator) == pytest.approx(
        roll_out(oracle, task, "validation", range(32))["cost"].mean(), rel=0.01
    )


def test_recorded_demand_has_no_bound():
    simulator = edgemarl.make_simulator("coop_cache_small-v0", 1, trace=np.arange(600) % 10, requests_per_slot=10)
    simulator.reset([0])
    assert least_cost(simulator) is None
