"""The rules of the transient, selection and vehicular families that have parameters."""

import numpy as np
import pytest

import edgemarl
from edgemarl.families.selection import rules as selection
from edgemarl.families.transient import rules as transient
from edgemarl.families.vehicular import rules as vehicular


def observed(task, agent, **parts):
    observation = np.zeros(task.observation_space(agent).shape, np.float32)
    for name, value in parts.items():
        observation[task.observation_layout(agent)[name]] = value
    return observation


@pytest.mark.parametrize(("free", "size", "admits"), [(0.0, 0.2, 1), (0.0, 0.3, 0), (0.3, 0.3, 1)])
def test_transient_threshold_weighs_a_files_share_of_requests_against_its_size(free, size, admits):
    task, state = edgemarl.make_env("transient_drift-v0").task, None
    policy = transient.Threshold({"rate": 0, "to_fit": 0, "to_evict": 1}, task, "router_0")
    for file in (1, 2, 3, 4):  # The last has a quarter of the requests.
        requested = np.arange(task.constants["files"]) == file
        action, state = policy.predict(observed(task, "router_0", requested=requested, size=size, free=free), state)
    assert action == admits


@pytest.mark.parametrize(
    ("count", "held", "victim", "keeps"), [(1, 0, -1, 1), (1, 0, 3, 0), (2, 0, 3, 1), (4, 1, -1, 0), (5, 1, 3, 1)]
)
def test_selection_threshold_asks_more_of_a_further_copy(count, held, victim, keeps):
    task = edgemarl.make_env("server_select-v0").task
    seen = observed(task, "server_0", counts=count, holds=held * (np.arange(10) == 4), victim_count=victim)
    assert selection.Threshold({"first": 2, "further": 5}, task, "server_0").predict(seen)[0] == keeps


def test_offload_keeps_favourites_and_sends_the_rest_to_room_within_reach():
    task = edgemarl.make_env("server_select_uneven-v0").task
    values = {"for_room": 0, "first": 2, "further": 5, "here": 10, "reach_ms": 16}
    policy, place = selection.Offload(values, task, "server_0"), np.arange(10)

    def actions(**parts):
        return set(policy.predict(np.array([observed(task, "server_0", **parts)] * 300))[0].tolist())

    assert actions(counts=10, holds=place == 1) == {1}
    assert actions(counts=1, free=np.isin(place, (2, 7))) == {3}
    assert actions(counts=1) == actions(counts=9, holds=place == 1) == {0}
    assert actions(counts=2) == actions(counts=5, holds=place == 7) == {1, 2, 3, 4}


def test_vehicular_static_ignores_traffic_and_handover_bids_high_in_the_last_slot():
    task = edgemarl.make_env("vehicular_cache-v0").task
    popularity = 1 / np.arange(1.0, task.constants["files"] + 1)
    values = {"duplicate": 0.01, "slots_ahead": 1, "least_remaining": 0, "keeping": 0}

    def action(rule, agent, **parts):
        return rule(values, task, agent, popularity).predict(observed(task, agent, **parts))[0]

    np.testing.assert_allclose(action(vehicular.Static, "rsu_0", requests=3), popularity)
    assert action(vehicular.Static, "vehicle_0", rsu_cached=popularity > 0.4)[:-1].argmax() == 2
    assert [action(vehicular.Handover, "vehicle_0", due_in=left)[-1] for left in (2, 1)] == [-1, 1]
