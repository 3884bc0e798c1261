import itertools

import numpy as np
import pytest

import edgemarl
from edgemarl.families.placement.bound import relaxed_cost
from edgemarl.families.placement.oracle import PlacementOracle
from edgemarl.families.placement.planning import expected_load, settled_placement, traded_placement
from tests.families.slow_placement import SlowPlacement, transitions

pytestmark = pytest.mark.long


def system_costs(scenario, expected, placements):
    """The expected cost of each joint placement, given as booleans by (placement, server, file)."""
    price = np.where(placements[:, None], scenario.network.price[None, :, :, None], np.inf).min(axis=2)
    edge = 1 - np.exp(-expected) if scenario.pooled else expected
    served = np.where(np.isfinite(price), np.nan_to_num(price, posinf=0) * edge, scenario.cloud_price * expected)
    return served.sum(axis=(1, 2)) + scenario.rent * placements.sum(axis=(1, 2))


def share_of_best(label, random, found, best):
    """How far the oracle gets on the way from random placement to the best one."""
    share = (random - found) / (random - best)
    print(f"{label}: {share:.3f} of the way, at a cost {found / best - 1:.1%} above the best")
    return share


@pytest.mark.parametrize("links", ["all", "line"])
@pytest.mark.parametrize("name", ["fed_cache-v0", "coop_cache-v0"])
def test_oracle_is_near_the_exhaustive_optimum_on_tiny_cases(name, links):
    simulator = edgemarl.make_simulator(name, 20, users=[2, 3, 4], files=7, capacity=2, successors=[2, 3], links=links)
    caches = [row for row in itertools.product([False, True], repeat=7) if sum(row) <= 2]
    placements = np.array(list(itertools.product(caches, repeat=3)))
    full = placements.sum(axis=(1, 2)) == 6
    simulator.reset(range(20))
    oracle, costs = PlacementOracle(simulator), []
    for _ in range(3):
        actions = oracle.act()
        for episode, plan in enumerate(actions["server"] > 0):
            every = system_costs(simulator.scenario, simulator.demand.expected(episode), np.array([plan, *placements]))
            costs.append((every[1:][full].mean(), every[0], every[1:].min()))
        simulator.step(actions)
    assert 0.85 < share_of_best(f"{name}, {links}", *np.mean(costs, axis=0)) <= 1


def test_no_exchange_between_two_servers_improves_a_traded_placement():
    scenario = edgemarl.make_simulator("fed_cache-v0", 1, files=24, capacity=3).scenario
    expected = np.outer(np.arange(2, 8), 1 / np.arange(1, 25))
    load = expected_load(expected, pooled=True)
    settled, traded = (plan(scenario.network, load) > 0 for plan in (settled_placement, traded_placement))
    exchanged = []
    for (one, file), (other, another) in itertools.combinations(np.argwhere(traded), 2):
        if not traded[one, another] and not traded[other, file]:
            exchanged.append(traded.copy())
            exchanged[-1][[one, one, other, other], [file, another, another, file]] = [False, True, False, True]
    before, after, *others = system_costs(scenario, expected, np.array([settled, traded, *exchanged]))
    assert traded.sum(axis=1).tolist() == [3] * 6
    assert after < before
    assert after <= min(others) + 1e-6


def test_expected_demand_is_that_of_the_transition_matrix():
    simulator = edgemarl.make_simulator(
        "fed_cache-v0", 1, users=[9, 4], files=6, links=[], successors=[3, 8], drift=0.1
    )
    simulator.reset([3])
    slow, expected = SlowPlacement(simulator.scenario, "train", 3).source, np.zeros((2, 6))
    for state, server in zip(slow.states, slow.home, strict=True):
        for following, probability in transitions(state, 6, *slow.regimes[server]):
            expected[server, (following - 1 + slow.offset) % 6] += probability * (following > 0)
    assert slow.offset > 0
    np.testing.assert_allclose(simulator.demand.expected(0), expected)


@pytest.mark.parametrize("name", ["fed_cache-v0", "coop_cache-v0"])
def test_oracle_is_near_a_lower_bound_at_full_size(name):
    simulator = edgemarl.make_simulator(name, 1)
    simulator.reset([0])
    oracle = PlacementOracle(simulator)
    for _ in range(20):
        simulator.step(oracle.act())
    scenario, expected = simulator.scenario, simulator.demand.expected(0)
    random = np.random.default_rng(0).random((20, *expected.shape)).argsort() < scenario.capacity
    costs = [system_costs(scenario, expected, plans).mean() for plans in (random, oracle.act()["server"] > 0)]
    bound = relaxed_cost(scenario.network, expected_load(expected, scenario.pooled), np.ones(scenario.files))
    assert 0.85 < share_of_best(name, *costs, bound) <= 1
