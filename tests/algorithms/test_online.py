"""The methods that learn while they are scored, against the baselines whose rules they follow."""

import numpy as np
import pytest
import torch

import edgemarl
from edgemarl.algorithms import TwoPhaseDQN
from edgemarl.algorithms.fed_dqn.online import checked_arguments
from edgemarl.algorithms.fed_dqn.stream_dqn import StreamDQN, assign, first_network
from edgemarl.core.policies.protocol import TaskInfo
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.scoring.rollout import roll_out
from edgemarl.studies.online import federation_of, planned

SMALL = {"files": 20, "capacity": 4, "slots": 40}
NETWORK = {"policy_kwargs": {"net_arch": [8]}}
COMMON_BYTES, OUTPUT_BYTES = 4 * (40 * 8 + 8), 4 * (8 * 20 + 20)


def run(name, overrides=(), seeds=(0,), **arguments):
    task = load_task("fed_cache-v0", SMALL | dict(overrides))
    federation = federation_of(planned(name, (NETWORK if "dqn" in name else {}) | arguments, task))
    return {key: values.tolist() for key, values in roll_out(federation, task, "validation", seeds).items()}


@pytest.mark.parametrize("preset", ["paper", "tuned"])
def test_one_stream_teaches_the_same_weights_as_the_baseline(preset):
    # With one transition in the buffer and no exploration, nothing is drawn at random.
    changes = NETWORK | {"buffer_size": 1, "epsilon": 0, "target_update_interval": 4, "batch_size": 2}
    env = edgemarl.make_vec_env("fed_cache-v0", 1, **SMALL)
    given = planned(f"fed_dqn:{preset}", changes, env.task).arguments
    own = {key: given[key] for key in given.keys() - {"federation_interval", "selection", "exchange", "same_start"}}
    model = TwoPhaseDQN("MlpPolicy", env, seed=0, **own)
    arguments, task, learners = checked_arguments(given), env.task_info, []
    for server, agent in enumerate(task.agents):
        network = first_network(arguments, task, agent, same_start=False)
        assign(network.layers(True), [stacked[server, None] for stacked in model.policy.q_net.layers(True)])
        learners.append(StreamDQN(network, arguments, task, [agent]))
    model.learn(6 * 15)

    env.seed(0)
    observations = env.reset()
    for _ in range(16):
        for learner, observation in zip(learners, observations, strict=True):
            learner.observe(observation[None])
        observations = env.step(np.concatenate([learner.act() for learner in learners]))[0]
    for server, learner in enumerate(learners):
        for online, stacked in zip(learner.network.layers(True), model.policy.q_net.layers(True), strict=True):
            torch.testing.assert_close(online[0], stacked[server], atol=1e-4, rtol=1e-3)


def test_renewing_the_target_network_renews_every_stored_target():
    loaded = load_task("fed_cache-v0", SMALL)
    simulator = loaded.simulator(1)
    task, changes = TaskInfo(loaded, simulator), NETWORK | {"buffer_size": 5, "target_update_interval": 8}
    arguments = checked_arguments(planned("fed_dqn", changes, loaded).arguments)
    learner = StreamDQN(first_network(arguments, task, "server_0", True), arguments, task, ["server_0"])
    observations = simulator.reset([0])[0]
    for _ in range(9):
        learner.observe(observations["server"][0, :1])
        observations = simulator.step({"server": np.tile(learner.act(), (1, 6, 1))}).observations
    torch.testing.assert_close(learner._targets, learner._rewards + 0.9 * learner.network(learner._next_states))


def test_until_the_first_round_all_exchanges_are_the_same_run():
    costs = [run("fed_dqn", seeds=(0, 1), exchange=exchange)["cost"] for exchange in ("none", "common", "all")]
    assert costs[0] == costs[1] == costs[2]
    assert run("fed_dqn", seeds=(0, 1), federation_interval=10)["cost"] != costs[0]
    assert run("fed_dqn", seeds=(1,))["cost"] == costs[0][1:]


@pytest.mark.parametrize(("exchange", "size"), [("common", COMMON_BYTES), ("all", COMMON_BYTES + OUTPUT_BYTES)])
def test_a_round_moves_the_chosen_servers_layers_up_and_the_mean_down_to_all(exchange, size):
    metrics = run("fed_dqn", federation_interval=10, selection="greedy", exchange=exchange)
    asking = 6 * len("reward") + 3 * len("layers")
    assert (metrics["bytes_uploaded"], metrics["bytes_downloaded"]) == (
        [3 * (6 * 8 + 3 * size)],
        [3 * (asking + 6 * size)],
    )


@pytest.mark.parametrize("name", ["two_phase_dqn", "two_phase_dqn:paper"])
def test_learning_alone_sends_nothing(name):
    assert run(name)["bytes_exchanged"] == [0]


def test_without_updates_the_pooled_learner_acts_as_the_servers_would():
    pooled, apart = (run(name, learning_rate=0) for name in ("pooled_dqn", "fed_dqn"))
    assert pooled["cost"] == pytest.approx(apart["cost"])
    assert 0 < pooled["bytes_downloaded"][0] <= 40 * 6 * 4
    assert pooled["bytes_uploaded"] == pytest.approx(pooled["requests"], rel=0.02)


@pytest.mark.parametrize("exchange", ["common", "all"])
def test_the_pooled_learner_works_out_what_the_servers_observe(exchange, monkeypatch):
    task, seen, observe = load_task("fed_cache-v0", SMALL), {"cloud": [], "servers": []}, StreamDQN.observe
    monkeypatch.setattr(StreamDQN, "observe", lambda self, rows: (seen["cloud"].append(rows), observe(self, rows)))
    federation = federation_of(planned("pooled_dqn", NETWORK | {"exchange": exchange}, task))

    class Watched(federation.make_learner):
        def observe(self, observation, reward, info):
            seen["servers"].append(observation)
            super().observe(observation, reward, info)

    roll_out(edgemarl.Federation(Watched, federation.make_coordinator), task, "validation", [0])
    np.testing.assert_allclose(np.concatenate(seen["cloud"]), seen["servers"], atol=1e-6)


def test_counts_that_weigh_nothing_leave_decayed_lfu_as_it_is():
    rule = edgemarl.evaluate("decayed_lfu", "fed_cache-v0", 1, "validation", **SMALL).metrics["cost"].episodes
    assert run("shared_counts", weight=0, federation_interval=10)["cost"] == pytest.approx(rule)


def test_shared_counts_help_servers_with_few_users_and_take_a_byte_a_file():
    few = {"users": 1, "files": 300, "capacity": 10, "slots": 60, "links": [], "zipf": [1.2], "successors": [3]}
    shared, own = (run("shared_counts", few, range(4), federation_interval=interval) for interval in (10, 0))
    assert np.mean(shared["cost"]) < np.mean(own["cost"])
    assert (shared["bytes_exchanged"], own["bytes_exchanged"]) == ([5 * 12 * 300] * 4, [0] * 4)


def test_a_plan_from_the_counts_comes_close_to_static_which_knows_the_mean_demand():
    overrides = {"files": 100, "capacity": 10, "slots": 200, "unscored_slots": 100}
    static = edgemarl.evaluate("static", "fed_cache-v0", 1, "validation", **overrides).metrics["cost"].episodes
    assert run("shared_counts", overrides, plan=True)["cost"] == pytest.approx(static, rel=0.02)


@pytest.mark.parametrize(
    ("name", "overrides", "arguments", "message"),
    [
        ("fed_dqm", {}, {}, 'did you mean "fed_dqn"'),
        ("fed_dqn", {}, {"exchnage": "all"}, 'did you mean "exchange"'),
        ("fed_dqn", {}, {"epsilon": 2}, "epsilon is 2"),
        ("two_phase_dqn", {}, {"exchange": "all"}, 'unknown online argument "exchange"'),
        ("shared_counts:paper", {}, {}, "has no presets"),
        ("pooled_dqn", {}, {"exchange": "none"}, "a pooled learner shares"),
        ("pooled_dqn", {"sizes": [1, 2]}, {}, "cannot learn with sizes"),
    ],
)
def test_a_bad_method_is_refused(name, overrides, arguments, message):
    with pytest.raises(InputError, match=message):
        run(name, overrides, **arguments)
