"""What holds for every built-in task, whatever its family."""

import copy
import json
import os
import subprocess
import sys

import numpy as np
import pettingzoo
import pytest
from gymnasium.spaces import Discrete
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils.conversions import parallel_to_aec

import edgemarl
from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.extend import check_family
from edgemarl.resources import shipped
from edgemarl.scoring.references import TEST_SEEDS, measure_references, read_references
from edgemarl.scoring.rollout import roll_out
from tests.support import random_actions


def sample_actions(env):
    return {agent: env.action_space(agent).sample() for agent in env.possible_agents}


def test_keeps_the_contract_of_a_family(task_id):
    check_family(task_id, episodes=2)


@pytest.mark.long
def test_passes_the_parallel_api_and_seed_tests(task_id):
    parallel_api_test(edgemarl.make_env(task_id), num_cycles=2500)
    parallel_seed_test(lambda: edgemarl.make_env(task_id), num_cycles=3)


@pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")
def test_passes_the_aec_api_test(task_id):
    api_test(parallel_to_aec(edgemarl.make_env(task_id)), num_cycles=20)


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="needs PettingZoo 1.27")
def test_opens_through_pettingzoo(task_id):
    assert pettingzoo.make("parallel", task_id, split="test").metadata["name"] == task_id
    assert isinstance(pettingzoo.make("aec", task_id), pettingzoo.AECEnv)


def test_episode_is_the_same_alone_and_in_a_batch_on_any_thread_count(task_id, monkeypatch):
    monkeypatch.setenv("EDGEMARL_THREADS", "3")
    monkeypatch.setattr("edgemarl.core.threads._VALUES_WORTH_A_THREAD", 1)
    batch, alone = edgemarl.make_simulator(task_id, 4), edgemarl.make_simulator(task_id, 1)
    alone.reset([99])  # An earlier episode must leave no trace.
    rng = np.random.default_rng(0)
    for _ in range(10):
        alone.step(random_actions(alone, rng))
    together, single = batch.reset([5, 6, 7, 8])[0], alone.reset([7])[0]
    for _ in range(100):
        assert all(np.array_equal(together[name][2], single[name][0]) for name in together)
        actions = random_actions(batch, rng)
        together, rewards, _, _ = batch.step(actions)
        single, own_rewards, _, _ = alone.step({name: values[2:3] for name, values in actions.items()})
        assert all(np.array_equal(rewards[name][2], own_rewards[name][0]) for name in rewards)
    assert {key: values[2] for key, values in batch.metrics().items()} == {k: v[0] for k, v in alone.metrics().items()}


@pytest.mark.long
def test_fingerprint_in_another_process_is_the_stored_one(task_id):
    code = "import sys; from edgemarl.core.tasks import load_task; print(load_task(sys.argv[1]).fingerprint)"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", code, task_id], text=True, env=environment)
    assert printed.strip() == read_references(task_id).fingerprint


@pytest.mark.long
def test_stored_reference_scores_are_what_the_code_measures(task_id):
    measured = measure_references(load_task(task_id), "test", TEST_SEEDS).anchors
    stored = read_references(task_id).anchors
    assert measured.random.episodes == pytest.approx(stored.random.episodes, rel=1e-9)
    # A last-bit difference in a platform's exponential can turn a near tie in the oracle's plan.
    assert measured.oracle.mean == pytest.approx(stored.oracle.mean, rel=1e-3)


@pytest.mark.long
def test_seeds_and_splits_give_different_episodes(task_id):
    task = load_task(task_id)
    policy = heuristics(task)["random"](task)
    costs = [cost for split in ("train", "test") for cost in roll_out(policy, task, split, [0, 1])["cost"]]
    assert len(set(costs)) == 4


@pytest.mark.long
def test_every_heuristic_faces_the_same_requests(task_id):
    task = load_task(task_id)
    counts = {roll_out(prepare(task), task, "validation", [3])["requests"][0] for prepare in heuristics(task).values()}
    assert len(counts) == 1
    assert counts.pop() > 0


@pytest.mark.parametrize("reward", ["own", "team"])
def test_rewards_add_up_to_the_ranked_metric(task_id, reward):
    simulator, rng = edgemarl.make_simulator(task_id, 2, reward=reward), np.random.default_rng(0)
    simulator.reset([0, 1])
    total = np.zeros(2)
    for _ in range(simulator.episode_steps):
        rewards = np.concatenate(list(simulator.step(random_actions(simulator, rng)).rewards.values()), axis=1)
        total += rewards.sum(axis=1)
        assert reward == "own" or np.ptp(rewards, axis=1).max() == 0
    metrics = simulator.metrics()
    if load_task(task_id).family.ranked == "hit_rate":
        assert total / metrics["requests"] == pytest.approx(metrics["hit_rate"])
    elif "savings" in metrics:  # The cloud's price of every request, less the cost.
        in_the_cloud = simulator.constants["cloud_price"] * metrics["requests"] / simulator.episode_steps
        assert total / simulator.episode_steps == pytest.approx(metrics["savings"])
        assert metrics["savings"] == pytest.approx(in_the_cloud - metrics["cost"])
    else:
        assert metrics[load_task(task_id).family.ranked] == pytest.approx(metrics["cost"])
        per_request = task_id.startswith(("movielens", "server_select", "zipf", "tier"))
        assert -total / (metrics["requests"] if per_request else simulator.episode_steps) == pytest.approx(
            metrics["cost"]
        )


def test_episode_stays_in_bounds_and_ends_by_truncation_with_metrics(task_id):
    env = edgemarl.make_env(task_id)
    observations, _ = env.reset(seed=0)
    while env.agents:
        assert env.state_space.contains(env.state())
        observations, _, terminated, truncated, infos = env.step(sample_actions(env))
        assert not any(terminated.values())
        assert set(truncated.values()) == {not env.agents}
    assert np.array_equal(env.state(), np.concatenate(list(observations.values())))
    agent = env.possible_agents[-1]
    assert env.observation_space(agent).contains(observations[agent])
    common = {"cost", "hit_rate", "hits", "requests"} & load_task(task_id).metrics.keys()
    sees_misses = env.task.constants.get("observes") != "hits"
    shown = {load_task(task_id).family.ranked, *common} if sees_misses else {"savings", "hits"}
    assert shown <= json.loads(json.dumps(infos[agent]["metrics"])).keys()
    with pytest.raises(InputError, match=f"{env.possible_agents[0]} acted after the episode ended"):
        env.step(sample_actions(env))


def test_arrays_handed_out_are_not_overwritten_and_not_read_again(task_id):
    simulator, twin, rng = *(edgemarl.make_simulator(task_id, 2) for _ in range(2)), np.random.default_rng(0)
    handed, copies = [simulator.reset([0, 1])], []
    twin.reset([0, 1])
    for _ in range(12):
        copies.append(copy.deepcopy(handed[-1]))
        actions = random_actions(simulator, rng)
        handed.append((simulator.step(actions), simulator.metrics()))
        spoiled = twin.step(actions)
        np.testing.assert_equal(spoiled, handed[-1][0])
        for array in (*spoiled.observations.values(), *(a for info in spoiled.info.values() for a in info.values())):
            array[:] = 1
    simulator.reset([2, 3])
    np.testing.assert_equal(handed[:-1], copies)


def test_bad_actions_name_the_agent_and_leave_the_episode_as_it_was(task_id):
    env, twin = edgemarl.make_env(task_id), edgemarl.make_env(task_id)
    env.reset(seed=1)
    twin.reset(seed=1)
    good, agent = sample_actions(env), env.possible_agents[-1]
    space = env.action_space(agent)
    wrong = [np.zeros((2, 3)), np.full(space.shape, np.nan), "left", None]
    wrong += [space.n, -1, 0.5] if isinstance(space, Discrete) else [[[0.0], 1.0], 0.5]
    for action in wrong:
        with pytest.raises(InputError, match=agent):
            env.step(good | {agent: action})
    with pytest.raises(InputError, match=f"no action is given for {agent}"):
        env.step({name: action for name, action in good.items() if name != agent})
    with pytest.raises(InputError, match='unknown agent "nobody"'):
        env.step(good | {"nobody": 0})
    np.testing.assert_equal(env.step(good), twin.step(good))


@pytest.mark.long
def test_renders_a_picture_that_changes(task_id):
    env = edgemarl.make_env(task_id, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    for _ in range(5):
        env.step(sample_actions(env))
    assert first.dtype == np.uint8
    assert first.shape[2] == 3
    assert not np.array_equal(first, env.render())


def test_has_a_card_with_a_picture(task_id):
    card = (shipped("tasks") / f"{task_id}.md").read_text(encoding="utf-8")
    assert card.startswith(f"# {task_id}\n")
    picture = card.split("![")[1].split("](")[1].split(")")[0]
    assert (shipped("tasks") / picture).is_file()
