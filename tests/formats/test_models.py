"""SB3 archives and checkpoints as releases wrote them, in a folder for each format of the checkpoint."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from base64 import b64decode
from pathlib import Path

import numpy as np
import pytest
import torch

import edgemarl
from edgemarl.core.methods import algorithm_class
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.scoring.results import package_versions
from edgemarl.training import trainer
from edgemarl.training.checkpoints import Checkpoint
from edgemarl.training.runs import read_run

pytestmark = pytest.mark.long

FIRST, SECOND = (Path(__file__).with_name(number) / "models" for number in "12")
NAMES = sorted(path.name for path in FIRST.iterdir() if path.is_dir())
LATER_NAMES = sorted(path.name for path in SECOND.iterdir() if path.is_dir())
in_both_formats = pytest.mark.parametrize(
    ("models", "name"),
    [*((FIRST, name) for name in NAMES), *((SECOND, name) for name in LATER_NAMES)],
    ids=lambda value: value if isinstance(value, str) else value.parent.name,
)


@pytest.fixture
def models():
    return FIRST


@pytest.fixture
def copies(models, tmp_path, monkeypatch):
    """Starts in a copy of the models' folder, where their data files are."""
    if sys.version_info[:2] != (3, 11):
        pytest.skip("the pickles hold functions as the bytecode of Python 3.11")
    monkeypatch.chdir(shutil.copytree(models, tmp_path / "models"))


def expected(name, key):
    # Another processor may turn a near tie between two actions.
    return pytest.approx(json.loads(Path(name, "expected.json").read_text())[key], rel=0.03)


def resume(name, progress=lambda *_: None, **versions):
    run = read_run(Path(name))
    Path(name, "run.json").write_text(run.model_copy(update={"versions": package_versions() | versions}).to_json())
    task = load_task(run.task, run.overrides)
    return trainer.train(run.baseline, task, run.settings, run.seed, Path(name), progress=progress)


@in_both_formats
def test_an_archive_predicts_and_scores_as_it_did(name, copies):
    run, stored = read_run(Path(name)), np.load(f"{name}/predictions.npz")
    model = algorithm_class(run.settings.algorithm).load(f"{name}/model.zip")
    seen = stored["observations"] if "observations" in stored else {key: stored[key] for key in model.observation_space}
    actions = model.predict(seen, deterministic=True)[0]
    np.testing.assert_allclose(actions, stored["actions"], atol=1e-4)
    policy = f"rsu=lru,vehicle={name}/model.zip" if name == "filewise-vehicular" else f"{name}/model.zip"
    result = edgemarl.evaluate(policy, run.task, 2, "validation", **run.overrides)
    assert result.metrics["cost"].episodes == expected(name, "validation_costs")


@pytest.mark.parametrize("models", [SECOND], ids=["2"])
@pytest.mark.parametrize("name", LATER_NAMES)
def test_a_checkpoint_goes_on_as_it_did(name, copies):
    assert [point["cost"] for point in resume(name).curve] == expected(name, "training_costs")


@pytest.mark.parametrize("name", NAMES)
def test_a_converted_checkpoint_holds_all_that_was_learned(name, copies):
    """The stored sums are of the models as the pickles themselves rebuilt them."""
    run = read_run(Path(name))
    session = trainer.new_session(load_task(run.task, run.overrides), run.settings, run.seed)
    Checkpoint(Path(name, "checkpoint.pickle"), session)
    models = session.models.values()
    parts = [part for model in models for module in model.policy.modules() for part in vars(module).values()]
    states = [state for part in parts if isinstance(part, torch.optim.Optimizer) for state in part.state.values()]
    buffers = [model.replay_buffer for model in models if hasattr(model, "replay_buffer")]
    assert {
        "weights": sum(tensor.double().abs().sum().item() for tensor in session.weights().values()),
        "optimisers": sum(tensor.double().abs().sum().item() for state in states for tensor in state.values()),
        "buffers": sum(np.abs(buffer.observations.astype(float)).sum() + buffer.pos for buffer in buffers),
        "timesteps": sum(model.num_timesteps for model in models),
        "updates": sum(model._n_updates for model in models),
    } == pytest.approx(json.loads(Path("learned.json").read_text())[name], rel=1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_a_converted_checkpoint_goes_on_from_its_step_to_the_end(name, copies, monkeypatch):
    monkeypatch.setattr(trainer, "CHECKPOINT_SECONDS", 0)
    stopped, seen = read_run(Path(name)), []
    run = resume(name, lambda activity, done, total: seen.append(done))
    assert seen[0] == stopped.steps + run.settings.n_envs
    assert (run.finished, run.steps, run.curve[: len(stopped.curve)]) == (True, run.settings.steps, stopped.curve)
    assert not list(Path(name).glob("checkpoint*"))


def test_a_checkpoint_outlives_the_version_of_edgemarl_but_not_that_of_torch(copies):
    assert resume("edqn", edgemarl="0.0.1").finished
    with pytest.raises(InputError, match="written with other package versions"):
        resume("ctd", torch="1.0")


def test_an_archive_loads_in_a_program_that_has_not_imported_edgemarl(copies):
    code = "from stable_baselines3.common.save_util import load_from_zip_file as load; "
    code += "print(load('hrl/model.zip')[0]['policy_kwargs']['road'].vehicles)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "4"


@in_both_formats
def test_no_absolute_path_is_stored(name, models):
    contents = [path.read_bytes() for path in (models / name).iterdir() if path.suffix in (".pickle", ".pt", ".json")]
    with zipfile.ZipFile(models / name / "model.zip") as archive:
        contents += map(archive.read, archive.namelist())
        contents += map(b64decode, re.findall(rb'":serialized:": "([^"]*)"', archive.read("data")))
    assert [found for content in contents for found in re.findall(rb"(?<![\w/+])(?:/[\w.-]{3,}){2,}", content)] == []
