"""Short runs of every baseline: what holds for all learning methods."""

import json
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from safetensors.torch import load_file
from stable_baselines3.common.callbacks import BaseCallback

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.resources import shipped
from edgemarl.training import trainer
from edgemarl.training.presets import baseline_names, load_settings
from edgemarl.training.runs import read_run
from edgemarl.training.session import Session
from tests.support import run_command

pytestmark = pytest.mark.long

# For each baseline: a task, overrides that make it small, environment steps, and arguments under which it updates its
# networks within a fraction of those steps.
SHORT_RUNS = {
    baseline: (run["task"], run["overrides"], run["steps"], run["arguments"])
    for path in sorted(Path(__file__).with_name("short_runs").glob("*.toml"))
    for baseline, run in tomllib.loads(path.read_text()).items()
}
PUBLISHED = [
    "combinatorial_dqn",
    "ctd",
    "dqfd",
    "dts_ddpg",
    "edqn",
    "ewm_dqn",
    "fed_dqn",
    "from_scratch",
    "hrl",
    "policy_reuse",
    "q_learning",
    "smdp_dqn",
    "transfer_dqn",
    "two_phase_dqn",
]


@pytest.fixture(params=SHORT_RUNS)
def baseline(request):
    return request.param


def short_run(baseline):
    name, overrides, steps, arguments = SHORT_RUNS[baseline.removesuffix(":paper")]
    task = load_task(name, overrides)
    return task, load_settings(baseline, task, {"steps": steps, "arguments": arguments})


def weights(folder):
    return (folder / "weights.safetensors").read_bytes()


def costs(policy, task):
    return edgemarl.evaluate(policy, task.id, 2, "validation", **task.overrides).metrics["cost"].episodes


def test_every_baseline_has_a_short_run():
    assert sorted(name.removesuffix(":compact") for name in SHORT_RUNS) == baseline_names()


@pytest.mark.filterwarnings("error:.*untrained")
def test_command_line_run_is_repeated_by_one_that_was_interrupted(baseline, tmp_path, capsys, monkeypatch):
    task, settings = short_run(baseline)
    flags = ["--task", task.id, "--seed", 3, "--steps", settings.steps, "--out", tmp_path / "whole"]
    for flag, table in (("--set", task.overrides), ("--arg", SHORT_RUNS[baseline][3])):
        flags += [word for key, value in table.items() for word in (flag, f"{key}={json.dumps(value)}")]
    assert run_command(capsys, "train", baseline, *flags)[0] == 0

    def interrupt(activity, done, total):
        if (tmp_path / "resumed/checkpoint.pt").exists():
            raise KeyboardInterrupt
        if done > 0.4 * total:
            monkeypatch.setattr(trainer, "CHECKPOINT_SECONDS", 0)

    with pytest.raises(KeyboardInterrupt):
        trainer.train(baseline, task, settings, 3, tmp_path / "resumed", progress=interrupt)
    monkeypatch.undo()
    trainer.train(baseline, task, settings, 3, tmp_path / "resumed")
    assert weights(tmp_path / "resumed") == weights(tmp_path / "whole")
    assert 0 < read_run(tmp_path / "whole").steps <= settings.steps
    assert np.isfinite(costs(tmp_path / "whole", task)).all()


def test_exactly_the_papers_methods_have_a_paper_preset():
    presets = {name: tomllib.loads((shipped("baselines") / f"{name}.toml").read_text()) for name in baseline_names()}
    assert [name for name, tables in presets.items() if "paper" in tables] == PUBLISHED


@pytest.mark.parametrize("baseline", PUBLISHED)
def test_paper_preset_trains(baseline, tmp_path):
    task, settings = short_run(f"{baseline}:paper")
    trainer.train(f"{baseline}:paper", task, settings, 0, tmp_path)
    untrained, trained = Session(task, settings, seed=0).weights(), load_file(tmp_path / "weights.safetensors")
    assert any(not untrained[key].equal(tensor) for key, tensor in trained.items())
    assert np.isfinite(costs(tmp_path, task)).all()


class StopAt(BaseCallback):
    def __init__(self, timesteps):
        super().__init__()
        self.timesteps, self.events = timesteps, set()

    def _on_training_start(self):
        self.events.add("start")

    def _on_rollout_end(self):
        self.events.add("rollout")

    def _on_training_end(self):
        self.events.add("end")

    def _on_step(self):
        return self.num_timesteps < self.timesteps


LOAD_AND_PREDICT = """
import pickle, sys
import edgemarl
for folder in sys.argv[1:]:
    algorithm, observations, heard, task, overrides = pickle.load(open(f"{folder}/question", "rb"))
    model = algorithm.load(f"{folder}/model.zip")
    actions = (model.policy if heard else model).predict(observations, deterministic=True, **heard)[0]
    result = task and edgemarl.evaluate(f"{folder}/model.zip", task, 2, "validation", **overrides)
    pickle.dump((actions, result and result.metrics["cost"].episodes), open(f"{folder}/answer", "wb"))
"""


def test_learns_in_python_under_a_callback_and_predicts_the_same_in_a_new_process(tmp_path):
    """One test for all methods, because each new process spends seconds importing torch."""
    expected = {}
    for baseline in SHORT_RUNS:
        task, settings = short_run(baseline)
        session = Session(task, settings.model_copy(update={"normalize": None}), seed=0)
        (model, *_), (env, *_) = session.models.values(), session.envs.values()
        before, timesteps = session.weights(), settings.steps // settings.n_envs * env.num_envs
        callback = StopAt(timesteps)
        assert model.learn(2 * timesteps, callback) is model
        assert callback.events == {"start", "rollout", "end"}, baseline
        assert model.num_timesteps < 1.5 * timesteps, baseline
        assert any(not before[key].equal(tensor) for key, tensor in session.weights().items()), baseline

        folder = tmp_path / baseline.replace(":", "-")
        folder.mkdir()
        model.save(folder / "model.zip")
        observations, alone = env.reset(), len(session.models) == 1
        # SB3's own `predict` has no place for messages.
        heard = {"messages": {"other": model.policy.message(observations)}} if baseline.endswith("_messages") else {}
        actions = (model.policy if heard else model).predict(observations, deterministic=True, **heard)[0]
        if baseline != "recurrent_ppo":  # sb3-contrib saves that policy without the size of its LSTM.
            model.policy.save(folder / "policy")
            policy = type(model.policy).load(folder / "policy")
            np.testing.assert_equal(policy.predict(observations, deterministic=True, **heard)[0], actions, baseline)
        question = (type(model), observations, heard, alone and task.id, task.overrides)
        (folder / "question").write_bytes(pickle.dumps(question))
        expected[folder] = (actions, alone and costs(model, task))
    subprocess.run([sys.executable, "-c", LOAD_AND_PREDICT, *expected], check=True)
    for folder, answer in expected.items():
        np.testing.assert_equal(pickle.loads((folder / "answer").read_bytes()), answer, folder.name)
