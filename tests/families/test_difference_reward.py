"""Holds `reward="difference"` against running each step again, once without each agent's cache."""

import copy

import numpy as np
import pytest

import edgemarl
from edgemarl.families.selection.caches import evict_oldest
from edgemarl.families.vehicular.world import COST

EPISODES = 2


def started(task, reward="difference", **overrides):
    simulator = edgemarl.make_simulator(task, EPISODES, reward=reward, **overrides)
    simulator.reset(range(EPISODES))
    return simulator


def drawn_actions(simulator, rng):
    def draw(kind):
        shape = (EPISODES, kind.count, *kind.action_shape)
        return rng.uniform(-0.2, 1, shape) if kind.action_shape else rng.integers(kind.action_space.n, size=shape)

    return {name: draw(kind) for name, kind in simulator.agent_types.items()}


def trial_of(simulator):
    trial = copy.deepcopy(simulator, {id(simulator.scenario): simulator.scenario})
    trial.reward = "own"
    return trial


def paid(trial, actions):
    return -sum(rewards.sum(axis=1) for rewards in trial.step(actions).rewards.values())


def without_placement_cache(simulator, actions, name, index):
    actions[name][:, index] = 0
    return paid(trial_of(simulator), actions)


def without_selection_cache(simulator, actions, name, index):
    trial = trial_of(simulator)
    state = trial.state
    for episode in range(EPISODES):
        while state.copies[episode]["newer"][index] != index:
            evict_oldest(state.copies[episode], state.first_copy[episode], state.episodes[episode], index)
    nearest = simulator.scenario.constants()["nearest"]
    sent_there = nearest[np.arange(len(nearest)), actions[name] - 1] == index
    return paid(trial, {name: np.where(sent_there, 0, actions[name])})


def assert_differences(simulator, steps, with_all, without):
    rng, checked = np.random.default_rng(0), []
    for _ in range(steps):
        actions = drawn_actions(simulator, rng)
        cost = with_all(trial_of(simulator), actions)
        expected = {
            name: np.array(
                [without(simulator, copy.deepcopy(actions), name, index) - cost for index in range(kind.count)]
            ).T
            for name, kind in simulator.agent_types.items()
        }
        rewards = simulator.step(actions).rewards
        for name, wanted in expected.items():
            np.testing.assert_allclose(rewards[name], wanted, atol=1e-6)
        checked.append(expected)
    for name in simulator.agent_types:
        assert max(expected[name].max() for expected in checked) > 0, f"no {name}'s cache ever saved anything"


@pytest.mark.parametrize(
    ("task", "overrides"),
    [
        ("fed_cache-v0", {"files": 100, "capacity": 20}),
        ("coop_cache-v0", {"files": 100, "capacity": 20}),
        ("coop_cache_small-v0", {}),
        ("trend_cache-v0", {"capacity": 60, "fetch_price": 0.5}),
        ("fed_cache-v0", {"files": 100, "capacity": 50, "sizes": [1, 2, 3, 4] * 25}),
    ],
)
def test_placement_equals_the_step_repeated_with_one_cache_empty(task, overrides):
    assert_differences(started(task, **overrides), 6, paid, without_placement_cache)


def test_selection_equals_the_step_repeated_with_one_cache_empty_and_closed():
    simulator = started("server_select-v0", servers=4, files=30, capacity="40%")
    assert_differences(simulator, 40, paid, without_selection_cache)


def test_vehicular_equals_the_slot_repeated_with_one_cache_empty_and_unfinished_downloads_billed():
    def owed(trial, actions):
        before = trial.state.totals[:, COST].copy()
        trial.step(actions)
        return trial.state.totals[:, COST] - before + trial.world.base_price * trial.state.remaining_mb.sum(axis=1)

    def without(simulator, actions, name, index):
        actions[name][:, index, : simulator.scenario.files] = 0
        return owed(trial_of(simulator), actions)

    simulator = started("vehicular_cache-v0", vehicles=9, files=6, grid=[2, 2], vehicle_capacity=300, slots=45)
    assert_differences(simulator, 45, owed, without)


@pytest.mark.parametrize("task", ["fed_cache-v0", "server_select-v0", "transient_cache-v0", "vehicular_cache-v0"])
def test_difference_reward_changes_no_metric(task):
    metrics = []
    for reward in ("own", "difference"):
        simulator, rng = started(task, reward), np.random.default_rng(0)
        for _ in range(20):
            simulator.step(drawn_actions(simulator, rng))
        metrics.append(simulator.metrics())
    np.testing.assert_equal(*metrics)


@pytest.mark.parametrize(
    ("task", "overrides"),
    [
        ("fed_cache-v0", {"files": 80, "capacity": 40, "sizes": [1, 2, 3, 4] * 20, "rent": 0.1}),
        ("trend_cache-v0", {"capacity": 60}),
    ],
)
def test_a_files_difference_in_placement_is_what_it_costs_all_without_that_copy_minus_what_it_costs(task, overrides):
    simulator, rng = started(task, **overrides), np.random.default_rng(0)
    for _ in range(3):
        actions = drawn_actions(simulator, rng)
        without = trial_of(simulator).step(
            {"server": actions["server"] * (np.arange(simulator.constants["servers"]) != 1)[:, None]}
        )
        step = simulator.step(actions)
        by_file = step.info["server"]["file_differences"]
        saved = (without.info["server"]["file_costs"] - step.info["server"]["file_costs"]).sum(axis=1)
        np.testing.assert_allclose(by_file[:, 1], saved, atol=1e-3)
        np.testing.assert_allclose(by_file.sum(axis=2), step.rewards["server"], rtol=1e-4, atol=1e-3)
    assert saved.max() > 0


def test_a_files_difference_on_the_road_equals_the_slot_repeated_without_that_copy():
    def owed(trial, actions):
        return paid(trial, actions) + trial.world.base_price * trial.state.remaining_mb.sum(axis=1)

    roomy = {"vehicle_capacity": 1000, "rsu_capacity": 1000}  # No other file takes the place of the one left out.
    simulator, rng = started("vehicular_cache-v0", vehicles=9, files=3, grid=[1, 2], **roomy), np.random.default_rng(0)
    highest = {"rsu": 0, "vehicle": 0}
    for _ in range(20):
        actions = drawn_actions(simulator, rng)
        cost, expected = owed(trial_of(simulator), actions), {}
        for name in actions:
            fewer = copy.deepcopy(actions)
            fewer[name][:, 1, 0] = 0
            expected[name] = owed(trial_of(simulator), fewer) - cost
        own, step = trial_of(simulator).step(actions).rewards, simulator.step(actions)
        for name, wanted in expected.items():
            np.testing.assert_allclose(step.info[name]["file_differences"][:, 1, 0], wanted, atol=1e-6)
            np.testing.assert_allclose(step.info[name]["file_costs"].sum(axis=2), -own[name], rtol=1e-6)
            highest[name] = max(highest[name], wanted.max())
    assert min(highest.values()) > 0
