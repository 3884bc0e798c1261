"""An interrupted run resumes with its own settings, and its checkpoint runs no code."""

import functools
import json
import os
import pickle
import shutil
from pathlib import Path

import cloudpickle
import pytest
import torch
from stable_baselines3.common.vec_env.base_vec_env import CloudpickleWrapper

import edgemarl
from edgemarl.envs.usage import Usage
from edgemarl.registry import load_task
from edgemarl.training import trainer
from edgemarl.training.presets import load_settings
from edgemarl.training.runs import read_run
from edgemarl.training.unpickling import read_checkpoint
from tests.support import Touch, run_command

MODELS = Path(__file__).parents[1] / "formats/1/models"
TASK = "coop_cache_small-v0"
SHORT = {"n_steps": 8, "batch_size": 16, "n_epochs": 1}
VEHICULAR = {"vehicles": 4, "files": 8, "grid": [2, 2], "slots": 20, "listed_vehicles": 2}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(trainer, "CHECKPOINT_SECONDS", 0)


def stop_late(activity, done, total):
    if done > 0.8 * total:
        raise KeyboardInterrupt


def interrupted(baseline, task, **changes):
    settings = load_settings(baseline, task, changes)
    with pytest.raises(KeyboardInterrupt):
        trainer.train(baseline, task, settings, 0, Path("run"), progress=stop_late)
    return settings


def edit_record(folder, change):
    record = json.loads(Path(folder, "run.json").read_text())
    change(record)
    Path(folder, "run.json").write_text(json.dumps(record))


def test_a_run_whose_preset_has_changed_resumes_with_the_settings_that_it_stored(capsys):
    interrupted("fed_dqn", load_task(TASK), steps=160)

    def as_in_the_first_release(record):
        del record["changed"], record["settings"]["arguments"]["same_start"]
        record["settings"]["arguments"]["epsilon"] = 0.2

    edit_record("run", as_in_the_first_release)
    stored, command = read_run(Path("run")).settings, ["train", "fed_dqn", "--task", TASK, "--out", "run"]
    assert "differs in arguments.epsilon" in run_command(capsys, *command, "--steps", 160, "--arg", "epsilon=0.3")[2]
    with pytest.warns(UserWarning, match="goes on with its own arguments.epsilon, arguments.same_start"):
        assert run_command(capsys, *command, "--steps", 160)[0] == 0
    assert (read_run(Path("run")).finished, read_run(Path("run")).settings) == (True, stored)


def test_a_command_that_drops_an_option_is_another_run(capsys):
    interrupted("fed_dqn", load_task(TASK), steps=160)
    assert "differs in steps" in run_command(capsys, "train", "fed_dqn", "--task", TASK, "--out", "run")[2]


def test_a_finished_run_with_an_argument_that_is_now_refused_still_opens():
    shutil.copytree(MODELS.parent / "runs/ppo", "run")
    run = read_run(Path("run"))
    before = edgemarl.evaluate("run", run.task, 2, **run.overrides)
    edit_record("run", lambda record: record["settings"]["arguments"].update(vf_coef=-1))
    edit_record("run", lambda record: record["settings"]["normalize"].update(clip_reward=0))
    assert edgemarl.evaluate("run", run.task, 2, **run.overrides) == before


@pytest.mark.parametrize(
    ("baseline", "task", "overrides", "arguments"),
    [
        ("ppo", TASK, {"slots": 10, "trace": str(MODELS / "requests.txt"), "requests_per_slot": 4}, {}),
        ("ppo", TASK, {"slots": 10}, {"use_sde": True}),
        ("ppo:compact", "trend_cache-v0", {"slots": 10}, {}),
        ("ppo:compact", "transient_drift-v0", {"requests": 20}, {}),
        ("ppo:compact", "server_select_uneven-v0", {"steps": 20}, {}),
        ("ppo:compact", "server_select-v0", {"trace": str(MODELS / "requests.txt"), "steps": 3, "capacity": 20}, {}),
        ("ppo:compact", "vehicular_cache-v0", VEHICULAR, {}),
        ("ppo", "vehicular_cache-v0", VEHICULAR, {}),
    ],
)
def test_checkpoints_of_every_kind_of_task_are_read(baseline, task, overrides, arguments):
    task = load_task(task, overrides)
    settings = interrupted(baseline, task, steps=96, n_envs=2, arguments=SHORT | arguments)
    assert trainer.train(baseline, task, settings, 0, Path("run")).finished


def test_a_strangers_checkpoint_is_refused_and_kept_and_its_code_does_not_run(capsys):
    interrupted("fed_dqn", load_task(TASK), steps=160)
    Path("run/checkpoint.pickle").write_bytes(pickle.dumps(Touch("ran")))
    status, _, errors = run_command(capsys, "train", "fed_dqn", "--task", TASK, "--steps", 160, "--out", "run")
    assert (status, "'builtins.exec', which is no part of a training run" in errors) == (2, True)
    assert (Path("ran").exists(), Path("run/checkpoint.pickle").exists()) == (False, True)


class Reduced:
    def __init__(self, *parts):
        self.parts = parts

    def __reduce__(self):
        return self.parts


@pytest.mark.parametrize(
    "content",
    [
        cloudpickle.dumps(lambda: None),
        pickle.dumps(functools.partial(os.mkdir, "ran")),
        pickle.dumps(Reduced(getattr, (Usage, "__init__"))),
        pickle.dumps(Reduced(Usage, ())),
        pickle.dumps(Reduced(torch.storage._load_from_bytes, (pickle.dumps(Touch("ran"), 2),))),
        pickle.dumps(CloudpickleWrapper(Touch("ran"))),
        b"cedgemarl.sim.families\nimportlib\n.",
        b"\x80\x04cedgemarl.sim.families\nPath.touch\n.",
        b"(iedgemarl.envs.usage\nUsage\n.",
        b"cedgemarl.envs.usage\nUsage\n(N(Vsteps\nI5\ndtb.",
    ],
    ids=["bytecode", "partial", "getattr", "call", "torch", "nested", "import", "dotted", "instance", "class"],
)
def test_a_checkpoint_can_name_and_call_nothing_else(content):
    with pytest.raises(pickle.UnpicklingError):
        read_checkpoint(content)
    assert not Path("ran").exists()
