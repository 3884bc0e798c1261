"""Training and scoring on a task with two types of agent."""

import json

import numpy as np
import pytest
from stable_baselines3 import PPO

import edgemarl
from edgemarl.errors import InputError
from edgemarl.training.runs import read_run
from tests.support import run_command

TASK = "vehicular_cache-v0"
SMALL = {"vehicles": 6, "files": 8, "grid": [2, 2], "slots": 20, "listed_vehicles": 3}


def metrics_of(policy):
    result = edgemarl.evaluate(policy, TASK, episodes=2, split="validation", **SMALL)
    return {name: metric.mean for name, metric in result.metrics.items()}


@pytest.mark.parametrize(("trained", "other", "slots"), [("rsu", "vehicle", 8), ("vehicle", "rsu", 12)])
def test_ppo_trains_one_type_while_the_other_follows_lru(trained, other, slots):
    env = edgemarl.make_vec_env(TASK, n_envs=2, agent_type=trained, others="lru", **SMALL)
    assert env.num_envs == slots
    model = PPO("MlpPolicy", env, n_steps=20, batch_size=80, n_epochs=2, seed=0)
    before = model.policy.parameters_to_vector()
    model.learn(40 * slots)
    assert not np.array_equal(before, model.policy.parameters_to_vector())
    # Only the other type's LRU can have done this while it alone caches.
    env.reset()
    for _ in range(20):
        infos = env.step(np.zeros((slots, *env.action_space.shape)))[3]
    assert (infos[0]["metrics"]["filled_mb"] > 0) == (other == "rsu")
    assert (infos[0]["metrics"]["vehicle_hit_rate"] > 0) == (other == "vehicle")
    assert metrics_of({trained: model, other: "lru"})["cost"] != metrics_of("lru")["cost"]
    with pytest.raises(InputError, match=f"but {other}_0 of"):
        metrics_of(model)


def test_evaluate_takes_one_policy_for_each_type():
    only_vehicles = metrics_of({"rsu": "no_cache", "vehicle": "oracle"})
    assert only_vehicles["filled_mb"] == 0 < only_vehicles["vehicle_hit_rate"]
    only_rsus = metrics_of("rsu=lfu,vehicle=no_cache")
    assert only_rsus["vehicle_hit_rate"] == 0 < only_rsus["filled_mb"]
    assert metrics_of({"rsu": "lru", "vehicle": "lru"}) == metrics_of("lru")
    with pytest.raises(InputError, match="no policy is given for the vehicle agents"):
        metrics_of({"rsu": "lru"})


def test_a_vec_env_must_be_told_its_type():
    with pytest.raises(InputError, match="set agent_type to one of rsu, vehicle"):
        edgemarl.make_vec_env(TASK)


def test_the_train_command_trains_both_types_in_turn(tmp_path, capsys):
    task = ["--task", TASK, *(part for key, value in SMALL.items() for part in ("--set", f"{key}={value}"))]
    quick = ["--steps", 640, "--arg", "n_steps=16", "--arg", "batch_size=128"]
    assert run_command(capsys, "train", "ppo", *task, *quick, "--out", tmp_path)[0] == 0
    assert read_run(tmp_path).steps == 640
    makers = edgemarl.load_policy(tmp_path, TASK, **SMALL).makers
    assert list(makers) == ["rsu", "vehicle"]
    # PPO starts with log_std at 0.
    assert all(maker._network.log_std.abs().max() > 0 for maker in makers.values())
    for policy in (tmp_path, f"rsu={tmp_path},vehicle=lru"):
        status, out, _ = run_command(capsys, "evaluate", policy, *task, "--episodes", 2, "--json")
        assert status == 0
        assert json.loads(out)["metrics"]["requests"]["mean"] > 0
