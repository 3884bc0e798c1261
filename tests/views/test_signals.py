"""Each family's view against a slow, obvious version, or a case worked by hand."""

import numpy as np
import pytest

import edgemarl
from edgemarl.core.agents import AgentType
from edgemarl.families.placement.views import SIGNALS, PlacementView
from edgemarl.families.selection.views import SelectionView
from edgemarl.families.transient.views import TransientView
from edgemarl.families.vehicular.views import RSU_SIGNALS, RSUView


def parts_of(view, seen):
    return {name: seen[0, place] for name, place in AgentType("agent", 1, view.PARTS, view.ACTIONS).layout.items()}


def observation_of(env, agent, **parts):
    observation = np.zeros((1, *env.observation_space(agent).shape), np.float32)
    for name, values in parts.items():
        observation[0, env.observation_layout(agent)[name]][: len(values)] = values
    return observation


def slow_signals(history, width):
    def running(rows, rate):
        return sum(rate * (1 - rate) ** age * row for age, row in enumerate(reversed(rows)))

    requests, latest, usual = [step["requests"] for step in history], history[-1], 0
    for count, row in enumerate(requests, start=1):
        usual += max(0.02, 1 / count) * (row.mean() - usual)
    region = [
        np.array([row[max(file - width, 0) : file].sum() / width for file in range(len(row))]) for row in requests
    ]

    def demand(rows, rate):
        return np.sqrt(running(rows, rate) / (1 - (1 - rate) ** len(rows)) / usual)

    fast, medium = demand(requests, 0.6), demand(requests, 0.15)
    return np.array(
        [
            *(fast, medium, demand(requests, 0.02), demand(region, 0.15), demand(region, 0.02)),
            *(np.append(0, fast[:-1]), np.append(0, medium[:-1])),
            *(latest["cached"], latest["neighbours"], running([step["neighbours"] for step in history], 0.2)),
            *(medium * latest["cached"], medium * latest["neighbours"], np.sqrt(latest["size"])),
        ]
    )


@pytest.mark.parametrize(("task", "offset"), [("fed_cache-v0", 2), ("coop_cache-v0", 0)])
def test_placement_scores_and_observations_equal_the_slow_version(task, offset):
    env, rng = edgemarl.make_env(task, files=100, capacity=20, sizes=[1, 3]), np.random.default_rng(0)
    view, history = PlacementView(env.task, ["server_1"], 1), []
    observations, _ = env.reset(seed=0)
    for slot in range(60):
        own = observations["server_1"]
        history.append({name: own[place].astype(float) for name, place in env.observation_layout("server_1").items()})
        signals, requests = slow_signals(history, width=4), history[-1]["requests"]
        expected = [*np.log1p(signals @ requests / requests.sum()), np.log1p(requests.sum()), slot / 400]
        np.testing.assert_allclose(view.observe(own[None], None)[0][0], expected, atol=1e-4)
        action = rng.uniform(-1.5, 1.5, 1 + len(SIGNALS))
        weights = action.clip(-1, 1)
        np.testing.assert_allclose(
            view.act(action[None])[0], weights[:-1] @ signals + offset + 2 * weights[-1], atol=1e-3
        )
        observations = env.step({agent: rng.uniform(-1, 1, 100) for agent in env.agents})[0]


def test_selection_sends_a_copy_to_the_nearest_room_or_the_coldest_victim_that_lacks_the_file():
    env = edgemarl.make_env("server_select-v0", servers=6)
    view = SelectionView(env.task, ["server_0"], 1)
    parts = {"counts": [1, 3, 7], "holds": [0, 1, 0, 0, 0, 0], "victim_count": [5, -1, 4, -1, 2, -1]}
    seen, masks = view.observe(observation_of(env, "server_0", request=[1], **parts), None)
    assert [view.act(np.array([action]))[0] for action in range(4)] == [0, 1, 4, 5]
    assert masks.tolist() == [[1, 1, 1, 1]]
    named = parts_of(view, seen)
    np.testing.assert_allclose(
        np.expm1([*named["counts"], *named["victim_count"], *named["coldest_count"]]), [3, 7, 5, 2], rtol=1e-6
    )
    assert (named["held_here"], named["held_anywhere"], named["room_here"], named["room_elsewhere"]) == (0, 1, 0, 1)

    too_large = {"request": [1], "size": [1e9], "victim_count": [-1] * 6}
    for parts in ({}, too_large):
        _, masks = view.observe(observation_of(env, "server_0", **parts), None)
        assert masks.tolist() == [[1, 0, 0, 0]]
        assert [view.act(np.array([action]))[0] for action in range(4)] == [0] * 4


def test_transient_view_knows_when_admitting_would_evict():
    env = edgemarl.make_env("transient_drift-v0")
    view, layout = TransientView(env.task, ["router_0"], 1), env.observation_layout("router_0")
    observation, outcomes = env.reset(seed=0)[0]["router_0"], set()
    for _ in range(300):
        named = parts_of(view, view.observe(observation[None], None)[0])
        requested = observation[layout["requested"]].argmax()
        assert named["missed"] == 1 - observation[layout["cached"]][requested]
        if named["missed"]:
            fits = observation[layout["size"]][requested] <= observation[0] + 1e-6
            assert named["fits"] == fits == (not named["victim_density"].any())
            outcomes.add(bool(fits))
        observation = env.step({"router_0": 1})[0]["router_0"]
    assert outcomes == {True, False}


def test_an_rsu_sees_the_downloads_in_its_region_and_those_that_approach_it():
    env = edgemarl.make_env("vehicular_cache-v0", files=5, grid=[2, 2], listed_vehicles=4, recent_positions=2)
    view = RSUView(env.task, ["rsu_0"], 1)
    # The region reaches 0.25 from its RSU. Each vehicle has its position now and a slot ago.
    trails = [[0.1, 0, 0.2, 0], [0.1, 0, 0.2, 0], [0.3, 0, 0.4, 0], [0.4, 0, 0.5, 0]]
    parts = {
        "remaining": [0.5, 1, 0.25, 1],
        "on_base": [0, 1, 1, 1],
        "request": np.eye(4, 5).ravel(),
        "offsets": np.ravel(trails),
    }
    view.observe(observation_of(env, "rsu_0", **{f"vehicle_{name}": values for name, values in parts.items()}), None)
    for signal, expected in {
        "inside": [2, 0, 0, 0, 0],
        "entering": [0, 0, 1, 0, 0],
        "entering_later": [0, 0, 0, 4, 0],
    }.items():
        action = np.append(np.array(RSU_SIGNALS) == signal, -1.0)
        np.testing.assert_allclose(view.act(action[None])[0], expected)
