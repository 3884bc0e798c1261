"""The strong rules and the planners, and the constant action."""

import numpy as np
import pytest

import edgemarl
from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.tasks import load_task
from edgemarl.demand.popularity import expected_requests, zipf_shares
from edgemarl.errors import InputError
from edgemarl.families.common.chains import Chain
from edgemarl.scoring.rollout import roll_out

SHORT = {
    "cover": ("trend_cache-v0", {"slots": 30}),
    "periodic": ("trend_cache-v0", {"slots": 30}),
    "regression": ("coop_cache_small-v0", {"slots": 30}),
    "trend_planner": ("trend_cache-v0", {"slots": 30}),
    "chain_planner": ("coop_cache_small-v0", {"slots": 30, "drift": 0.05}),
    "net_gain": ("transient_drift-v0", {"requests": 150}),
    "rank_planner": ("transient_drift-v0", {"requests": 150}),
    "prefetch": ("vehicular_cache-v0", {"slots": 12, "vehicles": 10}),
    "markov": ("vehicular_cache-v0", {"slots": 12, "vehicles": 10}),
    "route_planner": ("vehicular_cache-v0", {"slots": 12, "vehicles": 10}),
}


def policy_of(name, task, agent, **overrides):
    info = edgemarl.make_env(task, **overrides).task
    policy, layout = edgemarl.load_policy(name, task, **overrides)(info, agent), info.observation_layout(agent)

    def observation(**parts):
        seen = np.zeros(info.observation_space(agent).shape, np.float32)
        for part, values in parts.items():
            for index, value in values.items():
                seen[layout[part]][index] = value
        return seen

    return policy, observation


@pytest.mark.parametrize(("files", "successors"), [(10, 3), (10, 11), (4, 12), (200, 50)])
def test_chain_steps_as_the_simulator_expects(files, successors):
    states, chain = np.random.default_rng(0).integers(files + 1, size=30), Chain(files, 0.2, 0.8, successors)
    following = chain.step(np.bincount(states, minlength=files + 1).astype(np.float32))
    assert following[1:] == pytest.approx(expected_requests(states, 0.2, zipf_shares(files, 0.8), successors), abs=1e-5)
    assert following.sum() == pytest.approx(30)
    assert chain.step(chain.usual) == pytest.approx(chain.usual, abs=1e-5)


@pytest.mark.parametrize("name", SHORT)
def test_a_row_depends_neither_on_the_other_rows_nor_on_an_earlier_episode(name):
    task = load_task(*SHORT[name])
    simulator, info = task.simulator(3, "validation"), edgemarl.make_env(SHORT[name][0], **SHORT[name][1]).task
    seen, history, make_policy = simulator.reset(range(3))[0], [], heuristics(task)[name](task)
    for step in range(simulator.episode_steps):
        history.append(seen)
        kinds = simulator.agent_types.items()
        seen = simulator.step({one: np.full((3, kind.count, *kind.action_shape), step % 2) for one, kind in kinds})[0]

    for kind in simulator.agent_types.values():

        def actions(rows, state=None, kind=kind):
            policy, chosen = make_policy(info, kind.agents[0]), []
            for step, one in enumerate(history):
                action, state = policy.predict(one[kind.name][rows, 0], state, np.full(len(rows), step == 0))
                chosen.append(action[0])
            return np.array(chosen), state

        alone, (together, used) = actions([0])[0], actions([0, 1, 2])
        assert together == pytest.approx(alone, rel=1e-5, abs=1e-7)
        assert actions([0, 2, 1], used)[0] == pytest.approx(alone, rel=1e-5, abs=1e-7)


def test_trend_planner_expects_a_sequel_after_six_slots_and_a_habit_after_a_day():
    policy, observation = policy_of("trend_planner", "trend_cache-v0", "server_0")
    state, favourites = None, {}
    for slot in range(25):
        scores, state = policy.predict(observation(requests={40: 30} if slot == 1 else {}), state)
        favourites[slot + 1] = scores.argmax() if scores.max() > 0 else None
    assert [favourites[slot] for slot in (2, 7, 13, 25)] == [40, 41, 42, 40]


def test_chain_planner_finds_the_hidden_offset():
    simulator = edgemarl.make_simulator("fed_cache_drift-v0", 8, split="validation", drift=1e-9)
    policy, state, seen = (
        policy_of("chain_planner", "fed_cache_drift-v0", "server_5", drift=1e-9)[0],
        None,
        simulator.reset(range(8))[0],
    )
    for _ in range(30):
        state = policy.predict(seen["server"][:, 5], state)[1]
        seen = simulator.step({"server": np.zeros((8, 6, 1000))}).observations
    assert np.array_equal(state[0].argmax(axis=1), simulator.demand.chains.offsets)


@pytest.mark.parametrize("name", ["net_gain", "rank_planner"])
def test_router_evicts_a_rare_file_but_not_a_popular_one(name):
    policy, observation = policy_of(name, "transient_drift-v0", "router_0")
    policy.values = policy.values | {"victims": 1, "saturation": 0}
    sizes, state = dict.fromkeys(range(3), 0.1), None
    for file in [0, 0, 0, 0, 1] * 10:
        state = policy.predict(observation(requested={file: 1}, size=sizes), state)[1]

    def admits(victim):
        held = {part: {victim: 1} for part in ("cached", "freshness", "utility")}
        seen = observation(requested={1: 1}, size=sizes, **held)
        return policy.predict(seen, tuple(part.copy() for part in state))[0]

    assert (admits(2), admits(0)) == (1, 0)


def test_rank_planner_has_a_filters_values_only_with_drift():
    drifting, still = (load_task("transient_drift-v0", changes) for changes in ({}, {"drift": 0}))
    planner = heuristics(drifting)["rank_planner"]
    assert "jumps" in planner.values(drifting).keys() - planner.values(still).keys()


def test_cover_takes_a_files_arrival_at_a_neighbour_as_a_hint_only_while_it_is_new():
    policy, _ = policy_of("cover", "coop_cache_small-v0", "server_0")
    policy.values = policy.values | {"hint": 1, "fast": 1, "recency": 1}
    memory, nothing, offered = policy.new_memory(1), np.zeros((1, 10), np.float32), np.eye(1, 10, 3, np.float32)
    first, *_, last = (policy.forecast(nothing, nothing, offered, memory)[0] for _ in range(8))
    assert first == pytest.approx(offered, abs=1e-6)
    assert last.max() < 0.01


@pytest.mark.parametrize("period", [9, 24, 50])
def test_periodic_finds_the_period_and_expects_the_file_that_is_due(period):
    policy, _ = policy_of("periodic", "trend_cache-v0", "server_0")
    memory, slots = policy.new_memory(1), 6 * period + 3
    for slot in range(slots):
        requests = np.eye(1, 200, slot % period, np.float32)
        expected = policy.forecast(requests, 0 * requests, 0 * requests, memory)[0]
        memory[0][:] += 1
    assert np.flatnonzero(expected > 0.1).tolist() == [3, 4]
    assert expected.argmax() == 3


def test_regression_learns_which_file_follows_which():
    policy, observation = policy_of("regression", "coop_cache_small-v0", "server_0")
    order, memory, best = [7, 2, 9, 0, 4], None, []
    for file in order * 20:
        scores, memory = policy.predict(observation(requests={file: 5}), memory)
        best.append(scores.argmax())
    assert best[-5:] == [2, 9, 0, 4, 7]


def test_markov_counts_a_due_vehicles_next_request_although_the_list_changes_its_order():
    policy, observation = policy_of("markov", "vehicular_cache-v0", "rsu_5")
    listed, files, track = {0: 1, 1: 1}, 30, 8
    first = observation(
        vehicle_listed=listed, vehicle_due={0: 1}, vehicle_request={4: 1, files + 9: 1}, vehicle_offsets={0: 0.1}
    )
    second = observation(vehicle_listed=listed, vehicle_request={9: 1, files + 7: 1}, vehicle_offsets={track + 2: 0.1})
    memory = policy.predict(second, policy.predict(first)[1])[1]
    assert np.argwhere(memory[1][0]).tolist() == [[1 + 4, 1 + 7]]
    assert policy.coming_requests(np.eye(1, files, 4, np.float32)[None], memory)[0].argmax() == 7


@pytest.mark.parametrize("name", ["prefetch", "markov", "route_planner"])
def test_rsu_fetches_a_download_only_if_it_is_about_to_enter(name):
    policy, observation = policy_of(name, "vehicular_cache-v0", "rsu_5")
    download = {"vehicle_listed": {0: 1}, "vehicle_remaining": {0: 1}, "vehicle_request": {25: 1}}
    coming, leaving = (
        policy.predict(observation(**download, vehicle_offsets={0: 0.14, 2: before}))[0] for before in (0.2, 0.1)
    )
    assert coming.argmax() == 25
    assert coming[25] > 0 > leaving[25]


@pytest.mark.parametrize(
    ("name", "task", "overrides", "need"),
    [
        ("trend_planner", "fed_cache-v0", {}, "trend demand"),
        ("chain_planner", "trend_cache-v0", {}, "chain demand"),
        ("periodic", "fed_cache-v0", {}, "demand that can have cycles"),
        ("regression", "fed_cache-v0", {}, "at most 50 files"),
        ("markov", "vehicular_cache-v0", {"files": 501}, "at most 500 files"),
        ("chain_planner", "fed_cache-v0", {"shuffle": True}, "chain demand without shuffle"),
    ],
)
def test_a_planner_for_another_demand_is_refused(name, task, overrides, need):
    with pytest.raises(InputError, match=f"{name} does not suit {task}.* needs {need}"):
        edgemarl.load_policy(name, task, **overrides)


@pytest.mark.parametrize("name", ["cover", "net_gain", "prefetch"])
def test_constant_is_decentralised_and_acts_as_it_did_in_tuning(name):
    task = load_task(*SHORT[name])
    listed, result = heuristics(task)["constant"], edgemarl.evaluate("constant", task.id, 2, **task.overrides)
    assert (result.view, result.centralised) == ("compact", False)
    in_tuning = roll_out(listed.rule.for_trials(task)(listed.values(task)), task, "test", range(2))
    assert in_tuning["cost"].tolist() == result.metrics["cost"].episodes
