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
from edgemarl.core.tasks import load_task
from edgemarl.envs.usage import Usage
from edgemarl.errors import InputError
from edgemarl.training import trainer
from edgemarl.training.presets import load_settings
from edgemarl.training.runs import read_run
from tests.support import Touch, run_command

pytestmark = pytest.mark.long

MODELS = Path(__file__).parents[1] / "formats/1/models"
TASK = "coop_cache_small-v0"
STEPS = 2400  # Three batches of episodes.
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
    interrupted("fed_dqn", load_task(TASK), steps=STEPS)

    def as_in_the_first_release(record):
        del record["changed"], record["settings"]["arguments"]["same_start"]
        record["settings"]["arguments"]["epsilon"] = 0.2

    edit_record("run", as_in_the_first_release)
    stored, command = read_run(Path("run")).settings, ["train", "fed_dqn", "--task", TASK, "--out", "run"]
    assert "differs in arguments.epsilon" in run_command(capsys, *command, "--steps", STEPS, "--arg", "epsilon=0.3")[2]
    with pytest.warns(UserWarning, match="goes on with its own arguments.epsilon, arguments.same_start"):
        assert run_command(capsys, *command, "--steps", STEPS)[0] == 0
    assert (read_run(Path("run")).finished, read_run(Path("run")).settings) == (True, stored)


def test_a_command_that_drops_an_option_is_another_run(capsys):
    interrupted("fed_dqn", load_task(TASK), steps=STEPS)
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
def test_a_run_on_every_kind_of_task_resumes_to_the_same_weights(baseline, task, overrides, arguments):
    task = load_task(task, overrides)
    settings = interrupted(baseline, task, steps=192, n_envs=2, arguments=SHORT | arguments)
    stopped, seen = read_run(Path("run")).steps, []
    trainer.train(baseline, task, settings, 0, Path("run"), progress=lambda _, done, total: seen.append(done))
    trainer.train(baseline, task, settings, 0, Path("unbroken"))
    assert seen[0] == stopped + 2 > 2
    assert Path("run/weights.safetensors").read_bytes() == Path("unbroken/weights.safetensors").read_bytes()


def test_a_checkpoint_names_no_class_and_has_a_version(capsys):
    interrupted("fed_dqn", load_task(TASK, {"slots": 5}), steps=160)
    assert b"edgemarl" not in Path("run/checkpoint.pt").read_bytes()
    torch.save(torch.load("run/checkpoint.pt", weights_only=True) | {"format": 3}, "run/checkpoint.pt")
    command = ["train", "fed_dqn", "--task", TASK, "--set", "slots=5", "--steps", 160, "--out", "run"]
    assert "format 3 is newer" in run_command(capsys, *command)[2]


class Reduced:
    def __init__(self, *parts):
        self.parts = parts

    def __reduce__(self):
        return self.parts


@pytest.mark.parametrize(
    "content",
    [
        pickle.dumps(Touch("ran")),
        cloudpickle.dumps(lambda: None),
        pickle.dumps(functools.partial(os.mkdir, "ran")),
        pickle.dumps(Reduced(getattr, (Usage, "__init__"))),
        pickle.dumps(Reduced(Usage, ())),
        pickle.dumps(Reduced(torch.storage._load_from_bytes, (pickle.dumps(Touch("ran"), 2),))),
        pickle.dumps(CloudpickleWrapper(Touch("ran"))),
        b"cedgemarl.core.family\nimportlib\n.",
        b"\x80\x04cedgemarl.core.family\nPath.touch\n.",
        b"(iedgemarl.envs.usage\nUsage\n.",
        b"cedgemarl.envs.usage\nUsage\n(N(Vsteps\nI5\ndtb.",
    ],
    ids=range(11),
)
@pytest.mark.parametrize("name", ["checkpoint.pt", "checkpoint.pickle"])
def test_a_strangers_checkpoint_is_refused_and_kept_and_its_code_does_not_run(content, name):
    task = load_task(TASK, {"slots": 5})
    settings = interrupted("ppo", task, steps=32, n_envs=1, arguments=SHORT | {"batch_size": 8})
    Path("run/checkpoint.pt").unlink()
    Path("run", name).write_bytes(content)
    with pytest.raises(InputError, match="the checkpoint cannot be read"):
        trainer.train("ppo", task, settings, 0, Path("run"))
    assert (Path("ran").exists(), Path("run", name).read_bytes()) == (False, content)
