"""The services family's dynamics, oracle and rules."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgemarl.audit.report import stored_audit
from edgemarl.core.policies.heuristic import fair_heuristics, heuristics
from edgemarl.core.policies.team import Team
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.families.services import kernels
from edgemarl.families.services.observing import BY_ACTION, CONTEXT
from edgemarl.families.services.serving import CLOUD, NONE
from edgemarl.scoring.rollout import roll_out, steps
from tests.families.slow_services import Job, SlowNetwork

SMALL = {"servers": 4, "neighbours": 2, "services": 8, "requests": 250}


def synthetic(**overrides):
    return load_task("service_cache-v0", overrides)


def played(policy, task, seeds=(0,)):
    simulator = task.simulator(len(seeds), "validation")
    for _ in steps(heuristics(task)[policy](task), task, simulator, seeds, stride=10**6):
        pass
    return simulator


def arrivals(task, seeds):
    simulator = task.simulator(len(seeds))
    simulator.reset(seeds)
    return simulator.state.requests


def assert_agrees_with_the_slow_simulator(task):
    simulator, rng = task.simulator(2), np.random.default_rng(1)
    kind, slow, outcomes = simulator.agent_types["server"], SlowNetwork(simulator.constants), []
    observations, info = simulator.reset([3, 4])
    for job in map(Job._make, simulator.state.requests[1][list(Job._fields)].tolist()):
        slow.report(job.time)
        expected = np.zeros_like(observations["server"][1])
        for server, row in enumerate(expected):
            context, options = slow.observation(job, server)
            row[: len(CONTEXT)] = [context.get(name, 0) for name in CONTEXT]
            for action, option in options.items():
                row[len(CONTEXT) + action :: kind.action_space.n] = [option.get(name, 0) for name in BY_ACTION]
        np.testing.assert_allclose(observations["server"][1], expected, rtol=1e-5, atol=1e-6)
        assert np.array_equal(info["server"]["action_mask"][1], expected[:, kind.layout["allowed"]])
        actions = rng.integers(kind.action_space.n, size=(2, kind.count))
        observations, rewards, _, info = simulator.step({"server": actions})
        outcomes.append(slow.serve(job, actions[1].tolist()))
        cost = outcomes[-1][1] + slow.energy_weight * outcomes[-1][2]
        assert rewards["server"][1] == pytest.approx(-cost * (np.arange(kind.count) == job.home))
    places, latency, energy, hit = (np.array(column) for column in zip(*outcomes, strict=True))
    in_cloud = np.array([place is None for place in places])
    assert {name: values[1] for name, values in simulator.metrics().items()} == pytest.approx(
        {
            "cost": np.mean(latency + slow.energy_weight * energy),
            "latency_s": latency.mean(),
            "latency_p95_s": np.percentile(latency, 95),
            "energy_j": energy.mean(),
            "hit_rate": hit.mean(),
            "cloud_share": in_cloud.mean(),
            "cold_starts": np.sum(~hit & ~in_cloud),
            "deadline_misses": np.sum(latency > slow.deadline_s),
            "hits": hit.sum(),
            "requests": len(hit),
        }
    )


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"report_interval": 0, "load": 0.2, "memory": [0.5, 1.3, 2, 20]},
        {"report_interval": 30, "load": 3, "neighbours": 9},
        {"servers": 2, "services": 60, "memory": 2, "service_size": 0.1, "load": 0.3, "zipf": 0, "burst_requests": 1},
        {"servers": 1},
    ],
)
def test_agrees_with_the_slow_simulator(overrides):
    assert_agrees_with_the_slow_simulator(synthetic(**SMALL | overrides))


def test_agrees_with_the_slow_simulator_where_servers_have_unequal_numbers_of_neighbours(tmp_path):
    (path := tmp_path / "links.csv").write_text("source,target\na,b\na,c\na,d\nd,e\n")
    task = synthetic(topology=path, services=8, requests=250, load=0.4)
    assert task.scenario.constants()["neighbours"].tolist() == [
        [1, 2, 3],
        [0, -1, -1],
        [0, -1, -1],
        [0, 4, -1],
        [3, -1, -1],
    ]
    assert_agrees_with_the_slow_simulator(task)


@pytest.mark.parametrize("task_id", ["model_cache-v0"], indirect=True)
def test_agrees_with_the_slow_simulator_on_the_real_trace(task_id):
    assert_agrees_with_the_slow_simulator(load_task(task_id, {"requests": 200}))


@pytest.mark.parametrize(("load", "run_cv"), [(0.3, 0), (0.7, 0), (0.5, 1), (0.8, 0.5)])
def test_one_server_with_one_service_agrees_with_pollaczek_khinchine(load, run_cv):
    queue = {"servers": 1, "services": 1, "speed": 2, "run_s": 3, "burst_requests": 1, "max_wait_s": 1e9}
    task = synthetic(**queue, load=load, run_cv=run_cv, cold_start_s=0, requests=8000)
    latency = roll_out(heuristics(task)["local"](task), task, "validation", range(64))["latency_s"]
    assert latency.mean() - 1.5 == pytest.approx(1.5 * load * (1 + run_cv**2) / (2 * (1 - load)), rel=0.025)


@given(
    memory=st.lists(st.sampled_from([0.3, 0.6, 1, 2.5, 50]), min_size=1, max_size=5),
    overrides=st.fixed_dictionaries(
        {
            "neighbours": st.integers(0, 4),
            "services": st.integers(1, 25),
            "service_size": st.sampled_from([0.1, 0.3, [0.1, 0.7], [0.3, 3]]),
            "load": st.sampled_from([0.05, 0.7, 20]),
            "max_wait_s": st.sampled_from([0, 5, 1e6]),
            "report_interval": st.sampled_from([0, 1, 1e6]),
        }
    ),
    seed=st.integers(0, 99),
)
def test_every_request_is_served_exactly_once_and_no_memory_is_overfull(memory, overrides, seed):
    simulator = synthetic(servers=len(memory), memory=memory, requests=60, **overrides).simulator(1)
    constants, kind, rng = simulator.constants, simulator.agent_types["server"], np.random.default_rng(seed)
    simulator.reset([seed])
    requests = simulator.state.requests[0]
    for step in range(len(requests)):
        earlier = requests.copy()
        rewards = simulator.step({"server": rng.integers(kind.action_space.n, size=(1, kind.count))}).rewards
        assert np.flatnonzero(requests != earlier)[-1] == step
        assert np.array_equal(np.flatnonzero(requests["finish"] != earlier["finish"]), [step])
        assert np.array_equal(np.flatnonzero(rewards["server"]), [requests["home"][step]])
        for server, places in enumerate(simulator.state.held[0]):
            held = places[places != NONE]
            assert len(set(held)) == len(held)
            assert constants["service_size"][held].sum() <= memory[server] + 1e-9
            assert requests["server"][step] != server or requests["service"][step] in held
    assert (requests["start"] >= requests["time"]).all()
    speeds, at_edge = np.append(constants["speed"], constants["cloud_speed"]), requests["server"] != CLOUD
    loading = constants["cold_start_s"][requests["service"]] * (at_edge & ~requests["was_loaded"])
    assert requests["finish"] - requests["start"] == pytest.approx(
        loading + requests["run_s"] / speeds[requests["server"]]
    )
    assert (
        (requests["start"] - requests["time"])[at_edge] <= constants["max_wait_s"] + constants["hop_s"] + 1e-9
    ).all()
    for server in range(kind.count):
        own = requests[requests["server"] == server]
        assert (own["start"][1:] >= own["finish"][:-1]).all()


def test_overloaded_network_sends_its_requests_to_the_cloud():
    metrics = played("local", synthetic(load=100)).metrics()
    assert metrics["cloud_share"][0] > 0.9
    assert metrics["latency_s"][0] < 10


def test_server_that_can_hold_all_services_loads_each_once():
    simulator = played("shortest_queue", synthetic(**SMALL, memory=100, load=0.1))
    assert simulator.metrics()["cold_starts"][0] == np.count_nonzero(simulator.state.held != NONE) > 8


def test_observations_do_not_depend_on_a_run_time_until_the_request_has_finished():
    simulators = [synthetic(**SMALL, max_wait_s=1e6, load=2).simulator(1) for _ in range(2)]
    for simulator in simulators:
        simulator.reset([0])
    simulators[1].state.requests["run_s"][0, 20:] *= 3
    requests, compared = simulators[0].state.requests[0], 0
    for step in range(len(requests) - 1):
        seen = [each.step({"server": np.full((1, 4), 1 + step % 3)}).observations["server"] for each in simulators]
        if (requests["finish"][20 : step + 1] > requests["time"][step + 1]).all():
            assert np.array_equal(*seen)
            compared += step >= 20
    assert compared > 10


def test_shares_survive_an_episode_in_which_their_weights_would_overflow():
    history = np.zeros(3, kernels.HISTORY)
    for event in range(40_000):
        kernels.count(history, event % 2, 0.0)
    assert history["weight"][:2] / history["weight"][2] == pytest.approx([1 / 2.02, 1.02 / 2.02])


def test_synthetic_demand_has_its_load_bursts_and_popularity():
    task = synthetic(requests=20_000, swap_every=None)
    requests, constants = arrivals(task, range(32)), task.scenario.constants()
    assert requests["run_s"].sum() / requests["time"][:, -1].sum() / constants["speed"].sum() == pytest.approx(
        0.7, rel=0.02
    )
    assert np.std(requests["run_s"] / constants["run_s"][requests["service"]]) == pytest.approx(0.3, rel=0.02)
    counts, zipf = np.array([np.bincount(each) for each in requests["service"]]), np.arange(1, 31) ** -0.8
    assert -np.sort(-counts).mean(axis=0)[:5] / 20_000 == pytest.approx(zipf[:5] / zipf.sum(), rel=0.04)
    assert len(set(counts.argmax(axis=1))) > 10
    # In long windows, the variance of the count over its mean is E[n^2] / E[n], which is 5 for geometric bursts of 3.
    windows = np.array([np.histogram(each, 20, (200, 4200))[0] for each in requests["time"]])
    assert windows.var() / windows.mean() == pytest.approx(5, rel=0.2)


def test_popularity_moves():
    halves = arrivals(synthetic(requests=4000, zipf=2), range(16))["service"].reshape(16, 2, -1)[:, :, :300]
    assert np.mean([np.bincount(early).argmax() == np.bincount(late).argmax() for early, late in halves]) < 0.4


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.long
def test_oracle_finds_the_best_of_all_plans_of_a_tiny_episode(seed):
    task = synthetic(servers=2, services=3, memory=1, service_size=1, requests=5, load=1.5, cold_start_s=2)
    plans = np.array(list(itertools.product(range(3), repeat=5)))
    simulator = task.simulator(len(plans), "validation")
    simulator.reset([seed] * len(plans))
    for actions in plans.T:
        simulator.step({"server": np.column_stack([actions, actions])})
    assert played("oracle", task, [seed]).metrics()["cost"][0] == pytest.approx(simulator.metrics()["cost"].min())


@pytest.mark.parametrize(
    "overrides", [{}, {"load": 0.2}, {"load": 2}, {"memory": 30}, {"run_s": 60}, {"cloud_s": 100}, {"neighbours": 0}]
)
def test_oracle_beats_every_rule_which_all_keep_to_the_mask(overrides):
    task = synthetic(**SMALL | overrides)
    best = played("oracle", task, range(4)).metrics()["cost"].mean()
    for name, rule in fair_heuristics(task).items():
        simulator = task.simulator(4, "validation")
        team = Team(rule(task), task, simulator)
        observations, info = simulator.reset(range(4))
        for _ in range(simulator.episode_steps):
            actions = team.act(observations, info)
            allowed = np.take_along_axis(info["server"]["action_mask"], actions["server"][:, :, None], 2)
            assert allowed.all() or name == "constant", name  # That control reads nothing, not even the mask.
            observations, _, _, info = simulator.step(actions)
        assert best < simulator.metrics()["cost"].mean(), name


def test_simple_rules_send_requests_where_their_names_say():
    task = synthetic(servers=5, max_wait_s=1e9, requests=3000)
    sent = {name: played(name, task).state.requests[0] for name in ("local", "cloud", "hashing", "random")}
    assert (sent["local"]["server"] == sent["local"]["home"]).all()
    assert (sent["cloud"]["server"] == CLOUD).all()
    assert len(set(sent["hashing"][["service", "server"]].tolist())) == 30
    assert len(set(sent["hashing"]["server"])) == 5
    offsets = np.where(sent["random"]["server"] == CLOUD, 5, (sent["random"]["server"] - sent["random"]["home"]) % 5)
    assert np.bincount(offsets) / 3000 == pytest.approx(np.full(6, 1 / 6), abs=0.025)


@pytest.mark.parametrize("task", ["service_cache-v0", "model_cache-v0"])
def test_foresight_matters_and_the_best_rule_leaves_room(task):
    audit = stored_audit(task)
    assert audit.myopic + 0.2 <= audit.rule <= 0.9


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"memory": 0}, "server_0 has no memory for any service"),
        ({"servers": 2, "memory": [1, 0.3]}, "server_1 has no memory .* is 0.3, and the smallest service_size is 0.4"),
        ({"speed": [1, 2]}, "speed lists 2 values, but there are 10 servers"),
        ({"run_s": [5, 3]}, r"a range is written \[lowest, highest\]"),
        ({"load": None}, "synthetic demand needs a load"),
        ({"max_gap_s": 5}, "max_gap_s does not apply to synthetic demand"),
        ({"dataset": "alibaba_genai", "zipf": 1}, "zipf does not apply to a log"),
        ({"topology_columns": {"lat": 2}}, "no topology is set"),
        ({"topology": 3}, "topology is a file"),
        ({"services": 5000, "memory": 1e4}, "could hold 5,000 services, but the limit is 1,000"),
        ({"servers": 1000, "services": 100_000}, "episodes would take over 8 GiB"),
    ],
)
def test_bad_settings_are_named(overrides, message):
    with pytest.raises(InputError, match=message):
        synthetic(**overrides).simulator(8)
