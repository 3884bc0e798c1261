"""factored_dqn with learned messages, and training on several networks."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import edgemarl
from edgemarl.algorithms import FactoredDQN
from edgemarl.algorithms.factored_dqn.messages import neighbour_table
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.leaderboard.provenance import recorded_training
from edgemarl.training import trainer
from edgemarl.training.presets import load_settings
from edgemarl.training.runs import read_run
from tests.support import run_command

TASK, SMALL = "trend_cache-v0", {"slots": 10, "files": 30}
NETWORKS = [{"generator": "tree", "servers": 3}, "sndlib/polska"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_messages_in_a_training_batch_give_the_values_of_messages_along_links():
    env = edgemarl.make_vec_env(TASK, 2, view="sets:4", **SMALL)
    policy = FactoredDQN("SetPolicy", env, message_size=3, seed=0).policy
    policy.receiver.weight.data *= 10
    seen, links, working = env.reset(), env.task_info.constants["links"], np.arange(22) % 5 > 0
    batch = {key: torch.tensor(part) for key, part in (seen | {"working": working}).items()}
    together = policy.scores(policy.values(batch, neighbour_table(links, 11, policy.device))[..., 1]).numpy()
    own = [{key: part[server::11] for key, part in seen.items()} for server in range(11)]
    sent = [policy.message(each) * working[server::11, None, None] for server, each in enumerate(own)]
    assert (sent[0].shape, sent[0].dtype) == ((2, 30, 3), np.uint8)
    for server, each in enumerate(own):
        linked = links[(links == server).any(axis=1)].sum(axis=1) - server
        inbox = {f"server_{other}": sent[other] * working[server::11, None, None] for other in linked}
        assert policy.predict(each, messages=inbox)[0] == pytest.approx(together[server::11], abs=0.003)
    assert np.abs(policy.predict(own[1], messages={})[0] - together[1::11]).max() > 0.03


@pytest.mark.parametrize("reward", ["own", "difference"])
def test_the_sender_learns_and_the_saved_model_talks_alike(reward):
    env = edgemarl.make_vec_env(TASK, 2, view="sets:4", reward=reward, outage_rate=0.05, **SMALL)
    model = FactoredDQN("SetPolicy", env, message_size=2, seed=0)
    before = model.policy.sender[1].weight.clone()
    model.learn(20 * env.num_envs).save("model")
    assert not torch.equal(before, model.policy.sender[1].weight)
    results = [edgemarl.evaluate(each, TASK, 2, **SMALL) for each in (model, "model.zip", FactoredDQN.load("model"))]
    assert results[0].metrics == results[1].metrics == results[2].metrics
    assert results[0].metrics["bytes_per_link"].mean == 2 * 30
    with pytest.raises(InputError, match="needs its neighbours' messages"):
        model.predict(env.reset())


def test_each_network_gets_its_share_of_the_episodes_and_its_own_demand():
    env = edgemarl.make_vec_env(TASK, 3, view="compact", networks=[*NETWORKS, NETWORKS[0], NETWORKS[0]], **SMALL)
    seen = env.reset()
    assert (env.num_envs, env.episodes) == (3 + 12 + 3 + 3, 4)
    assert not np.array_equal(seen[:3], seen[-3:])
    model = PPO("MlpPolicy", env, n_steps=10, batch_size=21).learn(20 * env.num_envs)
    assert [point["steps"] for point in env.usage.curve] == [40, 80]
    assert edgemarl.evaluate(model, TASK, 1, **SMALL).view == "compact"


@pytest.mark.parametrize(("baseline", "arguments"), [("factored_dqn_messages", {}), ("ppo:compact", {"n_steps": 4})])
def test_an_interrupted_run_on_several_networks_ends_with_the_same_weights(baseline, arguments, monkeypatch):
    def stop_late(activity, done, total):
        if done > 0.8 * total:
            raise KeyboardInterrupt

    monkeypatch.setattr(trainer, "CHECKPOINT_SECONDS", 0)
    task, arguments = load_task(TASK, SMALL), arguments | {"batch_size": 30}
    settings = load_settings(baseline, task, {"steps": 80, "n_envs": 2, "networks": NETWORKS, "arguments": arguments})
    assert trainer.train(baseline, task, settings, 0, Path("whole")).steps == 80
    with pytest.raises(KeyboardInterrupt):
        trainer.train(baseline, task, settings, 0, Path("resumed"), progress=stop_late)
    assert Path("resumed/checkpoint.pt").exists()
    trainer.train(baseline, task, settings, 0, Path("resumed"))
    assert Path("whole/weights.safetensors").read_bytes() == Path("resumed/weights.safetensors").read_bytes()


def test_a_run_and_its_entry_record_the_networks_and_the_run_opens_without_their_files(capsys, tmp_path):
    (path := tmp_path / "own.csv").write_text("source,target\na,b\nb,c\n")
    command = ["train", "factored_dqn", "--task", TASK, "--steps", 16, "--network", '{generator="tree", servers=3}']
    assert run_command(capsys, *command, "--network", "sndlib/polska", "--out", "named")[0] == 0
    assert read_run(Path("named")).settings.networks == NETWORKS
    training = recorded_training("named", load_task(TASK))
    assert training.networks == [json.dumps(NETWORKS[0]), "sndlib/polska"]
    assert run_command(capsys, "train", *training.train_arguments, "--out", "again")[0] == 0
    assert recorded_training("again", load_task(TASK)) == training
    # Only steps on the source task as it is shipped are free on the unseen network.
    assert recorded_training("named", load_task("trend_cache_geant-v0")).steps == 16

    assert run_command(capsys, *command, "--network", path, "--out", "own")[0] == 0
    path.unlink()
    training = recorded_training("own", load_task(TASK))
    assert (training.networks[1], training.train_arguments) == ("own.csv", [])
    assert edgemarl.evaluate("own", TASK, 1, slots=3).score is not None


@pytest.mark.parametrize(
    ("baseline", "task", "more", "message"),
    [
        ("filewise", TASK, [], "takes one network"),
        ("mappo", TASK, [], "all networks must have as many servers"),
        ("ppo:compact", "server_select-v0", [], "has no topology"),
        ("ppo:compact", TASK, ["--view", "compact:id"], "observations differ from network to network"),
        ("factored_dqn", TASK, ["--network", "waxman"], 'a generator is a table, such as {generator="grid"}'),
        ("factored_dqn", TASK, ["--network", "absent.csv"], "absent.csv"),
    ],
)
def test_what_cannot_train_on_several_networks_is_refused(baseline, task, more, message, capsys):
    networks = ["--network", "sndlib/polska", "--network", "sndlib/geant"]
    status, _, errors = run_command(capsys, "train", baseline, "--task", task, *networks, *more)
    assert (status, message in errors) == (2, True), errors
    assert not Path("runs").exists()


@pytest.mark.parametrize("overrides", [{"servers": 6}, {"topology": {"generator": "grid", "servers": 6}}])
@pytest.mark.long
def test_a_study_trains_on_its_networks_and_scores_on_the_settings_own(overrides):
    Path("own.csv").write_text("source,target\na,b\nb,c\n")
    method = {"train": "factored_dqn", "steps": 16, "settings": {"networks": [NETWORKS[0], "own.csv"]}}
    study = {"tasks": ["zipf_cache-v0"], "methods": ["mine"], "seeds": 1, "episodes": 1, "method": {"mine": method}}
    (row,) = edgemarl.run_study(study | {"overrides": SMALL | overrides | {"capacity": 3}}, "out", workers=1)
    assert "hit_rate_server_5" in row
    assert read_run(next(Path("out").glob("cells/*/run"))).settings.networks == [NETWORKS[0], "own.csv"]
