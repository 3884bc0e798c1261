"""From a study to verified entries, with the baselines' weights shipped or left out."""

import runpy
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import edgemarl
from edgemarl.errors import InputError
from edgemarl.leaderboard import own_entries
from edgemarl.leaderboard.store import read_board
from edgemarl.leaderboard.verification import Verifier
from edgemarl.resources import shipped
from edgemarl.studies.results import Cell
from edgemarl.training.runs import WEIGHTS
from tests.leaderboard.support import TASK
from tests.support import run_command

pytestmark = pytest.mark.long

enter_study = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "enter_study.py"))["main"]


def test_script_enters_a_study_and_names_what_it_leaves_out(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("board.toml").write_text(f'format = 1\ntasks = ["{TASK}"]\nmethods = ["lru", "oracle"]')
    assert enter_study(["board.toml", "--board", "leaderboard", "--workers", "1"]) == 1
    assert f"left out: oracle on {TASK}" in capsys.readouterr().err
    (listing,), faults = read_board(Path("leaderboard"))
    assert (listing.entry.name, listing.verification.exact, faults) == ("lru", True, [])

    assert enter_study(["board.toml", "--board", "leaderboard", "--method", "lru", "--task", TASK]) == 0

    own_entries.enter(Path("leaderboard"), listing.entry, verifier=None)  # What is verified is not replayed.


def test_runs_that_fit_are_shipped_and_the_others_can_be_retrained(tmp_path, monkeypatch, capsys):
    pytest.importorskip("stable_baselines3")
    baselines = tmp_path / "baselines"
    baselines.mkdir()
    shutil.copy(shipped("baselines") / "ppo.toml", baselines)
    for module in ("edgemarl.training.presets", "edgemarl.leaderboard.own_entries"):
        monkeypatch.setattr(f"{module}.shipped", lambda folder: baselines)
    monkeypatch.setattr(
        "edgemarl.leaderboard.replay.parse_policy", lambda *_: SimpleNamespace(is_built_in=True)
    )  # Starts no process.
    monkeypatch.setattr("edgemarl.leaderboard.fresh.EPISODES", 32)
    monkeypatch.chdir(tmp_path)

    cells = []
    for seed in range(3):
        short = ["--steps", 64, "--arg", "n_steps=4", "--arg", "batch_size=64", "--arg", "n_epochs=1"]
        run_command(capsys, "train", "ppo", "--task", TASK, "--seed", seed, "--out", f"study/{seed}/run", *short)
        result = edgemarl.evaluate(f"study/{seed}/run", TASK)
        cells.append(Cell(setting=TASK, method="ppo", seed=seed, folder=str(seed), result=result, training=None))

    entry, policies = own_entries.study_entry(cells, Path("study"), "Retrain it.", ship=True)
    assert (policies, entry.instructions) == (["ppo", "ppo@1", "ppo@2"], "")

    monkeypatch.setattr(own_entries, "MAX_SHIPPED_BYTES", 2.5 * Path("study/0/run", WEIGHTS).stat().st_size)
    entry, policies = own_entries.study_entry(cells, Path("study"), "Retrain it.", ship=True)
    assert [run.policy for run in entry.runs] == ["ppo", "ppo@1", f"runs/{TASK}/ppo-2"]
    monkeypatch.setattr(own_entries, "MAX_SHIPPED_BYTES", 10)
    with pytest.raises(InputError, match="one run is over 10 bytes"):
        own_entries.study_entry(cells, Path("study"), "Retrain it.", ship=True)
    assert len(list(baselines.rglob(WEIGHTS))) == 2

    path = tmp_path / "ppo.json"
    path.write_text(entry.to_json())
    status, out, _ = run_command(capsys, "verify", path)
    assert (status, "2 of 3 runs: identical" in out, "not yet verified" in out) == (0, True, True)
    assert "Retrain it." in out
    assert run_command(capsys, *shlex.split(out.partition("run 3 is trained by: edgemarl ")[2]))[0] == 0
    assert Verifier().verify(entry, [run.policy for run in entry.runs]).exact
