"""The real wandb client, always offline. What it logged is read back from its own files."""

import json
import shutil
import signal
import struct
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import edgemarl
from edgemarl.studies.results import read_results
from edgemarl.training import tracking, trainer
from edgemarl.training.runs import read_run
from tests.studies.support import SMALL, TASK, comparable, start, wait_until, write
from tests.support import run_command

pytestmark = pytest.mark.long

TRAIN = ["train", "ppo", "--task", TASK, "--steps", 512, "--set", "slots=20", "--arg", "n_steps=32"]


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch, blank_plots):
    for name in ("DIR", "CACHE_DIR", "CONFIG_DIR", "DATA_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(tmp_path))
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.delenv("WANDB_PROJECT", raising=False)


def records(path):
    """A `.wandb` file is a LevelDB log: blocks of 32 KiB, holding pieces of records behind headers of 7 bytes."""
    from wandb.proto.wandb_internal_pb2 import Record  # Only once `offline` has switched error reporting off.

    data, position, pieces = path.read_bytes(), 7, b""
    while position + 7 <= len(data):
        if (left := -position % 2**15) and left < 7:
            position += left
            continue
        _, length, kind = struct.unpack_from("<IHB", data, position)
        pieces += data[position + 7 : position + 7 + length]
        position += 7 + length
        if kind in (1, 4):  # A whole record, or the last piece of one.
            yield Record.FromString(pieces)
            pieces = b""


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def logged(folder):
    """Each run that was logged under `folder`, by name."""
    runs = {}
    for path in folder.glob("wandb/offline-run-*/*.wandb"):
        found = list(records(path))
        opened = next(record.run for record in found if record.HasField("run"))
        assert opened.display_name not in runs or opened.job_type == "summary"
        runs[opened.display_name] = SimpleNamespace(
            start=opened,
            config=values(opened.config.update),
            history=[values(record.history.item) for record in found if record.HasField("history")],
            summary=values(item for record in found for item in record.summary.update),
            files={entry.path: entry.local_path for record in found for entry in record.artifact.manifest.contents},
        )
    return runs


def curve_of(run):
    return [{key[6:]: value for key, value in row.items() if key.startswith("train/")} for row in run.history]


def test_train_logs_settings_curve_score_and_weights(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(trainer, "CHECKPOINT_SECONDS", 0)  # So that the curve arrives in pieces.
    status, _, err = run_command(capsys, *TRAIN, "--out", tmp_path / "run", "--wandb")
    assert (status, "wandb failed" in err) == (0, False)
    (run,), stored = logged(tmp_path).values(), read_run(tmp_path / "run")
    assert (run.start.project, run.config["settings"]) == ("edgemarl", stored.settings.model_dump())
    assert curve_of(run) == stored.curve
    assert len(stored.curve) == 3
    assert run.summary["score"] == edgemarl.evaluate(tmp_path / "run", TASK, slots=20).score
    assert Path(run.files["weights.safetensors"]).read_bytes() == (tmp_path / "run/weights.safetensors").read_bytes()


def test_study_logs_each_cell_once_in_one_group_with_a_summary_table(reference, project, tmp_path, capsys):
    out = shutil.copytree(reference, tmp_path / "out")
    for _ in range(2):
        status, _, err = run_command(capsys, "study", project, "--out", out, "--wandb")
        assert (status, "wandb failed" in err) == (0, False)
    runs, cells = logged(tmp_path), read_results(out / "results.json").cells
    assert (len(runs), {run.start.run_group for run in runs.values()}) == (len(cells) + 1, {"study"})
    ppo = runs["small ppo on tasks/log.toml, seed 5"]
    training, points = cells[-1].training, curve_of(ppo)
    assert ppo.summary["score"] == cells[-1].result.score
    assert [point for point in points if "cost" in point] == training.curve
    assert [point for point in points if "validation_cost" in point] == training.logged["validation_cost"]
    assert (ppo.config["seed"], set(ppo.files)) == (5, {"run.json", "weights.safetensors"})
    table = json.loads(Path(runs["summary"].files["scores.table.json"]).read_text())
    assert table["columns"][:4] == ["setting", "method", "runs", "score"]
    assert table["data"][1][:4] == ["tasks/log.toml", "mine", 1, cells[2].result.score]


def test_cells_that_wandb_refuses_are_kept_and_can_be_logged_later(reference, project, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("WANDB_PROJECT", "not/allowed")
    out = shutil.copytree(reference, tmp_path / "out")
    status, _, err = run_command(capsys, "study", project, "--out", out, "--wandb")
    assert (status, err.count("wandb failed"), "not/allowed" in err) == (0, 1, True)
    assert comparable(out) == comparable(reference)
    assert not list(out.glob("cells/*/.wandb-*"))


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(("fate", "warning"), [("SIGKILL", "its process ended"), ("SIGSTOP", "it was stopped")])
def test_training_is_the_same_if_wandb_dies_or_hangs(tmp_path, capsys, monkeypatch, fate, warning):
    queue = tracking.Tracker.queue

    def strike_before_a_curve(tracker, name, *arguments):
        if name == "curve":
            wait_until(lambda: tracker._process)
            tracker._process.send_signal(getattr(signal, fate))
        queue(tracker, name, *arguments)

    monkeypatch.setattr(tracking.Tracker, "queue", strike_before_a_curve)
    monkeypatch.setattr(tracking, "PATIENCE_SECONDS", 0.5)
    status, _, err = run_command(capsys, *TRAIN, "--out", tmp_path / "struck", "--wandb")
    assert (status, warning in err) == (0, True)
    run_command(capsys, *TRAIN, "--out", tmp_path / "plain")
    assert len({(tmp_path / name / "weights.safetensors").read_bytes() for name in ("struck", "plain")}) == 1


@pytest.fixture
def agent(tmp_path, monkeypatch):
    """Sets what `wandb agent` sets for one trial."""
    values = "wandb_version: 1\nlearning_rate: {value: 0.001}\ngamma: {value: 0.5}\nsteps: {value: 600}\n"
    monkeypatch.setenv("WANDB_SWEEP_PARAM_PATH", str(write(tmp_path, {"config.yaml": values})))
    monkeypatch.setenv("WANDB_RUN_ID", "trial1")
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep1")


@pytest.mark.usefixtures("agent")
def test_under_an_agent_each_cell_has_its_own_run_and_the_summary_is_the_sweeps(reference, project, tmp_path, capsys):
    out = shutil.copytree(reference, tmp_path / "out")
    assert "wandb failed" not in run_command(capsys, "study", project, "--out", out, "--wandb")[2]
    runs = logged(tmp_path)
    summary = runs.pop("summary")
    assert (summary.start.run_id, summary.start.sweep_id, summary.config["gamma"]) == ("trial1", "sweep1", 0.5)
    assert summary.summary["score/mine"] == runs["mine on tasks/log.toml"].summary["score"]
    assert len({run.start.run_id for run in runs.values()} - {"trial1"}) == len(runs) == 4
    assert not any(run.start.sweep_id or "gamma" in run.config for run in runs.values())


@pytest.mark.usefixtures("agent")
def test_a_users_code_which_may_call_wandb_too_is_not_given_the_agents_run(tmp_path):
    files = {
        "study.toml": SMALL + 'methods = ["mine.py"]',
        "mine.py": "import os\nprint(*os.environ)\nmake_policy = 'lru'",
    }
    edgemarl.run_study(write(tmp_path, files), tmp_path / "out", workers=1)
    (cell,) = read_results(tmp_path / "out/results.json").cells
    names = set((tmp_path / "out" / cell.folder / "log.txt").read_text().split())
    assert names & {"WANDB_MODE", "WANDB_RUN_ID", "WANDB_SWEEP_ID"} == {"WANDB_MODE"}


@pytest.mark.trains
@pytest.mark.usefixtures("agent")
def test_the_sweep_example_reports_its_metric_in_the_agents_run_alone(tmp_path):
    import yaml

    root = Path(__file__).parents[2]
    sweep = yaml.safe_load((root / "examples/wandb_sweep.yaml").read_text())
    assert sweep["parameters"].keys() == {"learning_rate", "gamma", "steps"}
    assert start(root / sweep["program"], cwd=tmp_path).wait() == 0
    runs = logged(tmp_path)
    (trial,) = (run for run in runs.values() if run.start.run_id == "trial1")
    (row,) = edgemarl.read_results(tmp_path / "runs/studies/trial-trial1")
    assert (len(runs), trial.history[-1][sweep["metric"]["name"]], row["official"]) == (4, row["score"], False)
