"""Files as a release stored them, in a folder for each format version. They never change, and always open."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import edgemarl
from edgemarl.audit.report import Audit
from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.tasks import load_task
from edgemarl.evaluation.saved import read_saved
from edgemarl.leaderboard.entry import Entry, read_stored
from edgemarl.leaderboard.verification import Verification
from edgemarl.scoring.results import Result
from edgemarl.studies.expansion import plan_study
from edgemarl.studies.results import read_results
from edgemarl.training.runs import read_run

FIRST = Path(__file__).with_name("1")
RUNS = sorted((FIRST / "runs").iterdir())
READERS = {
    "result.json": lambda path: Result.model_validate_json(path.read_bytes()),
    "entry.json": lambda path: read_stored(Entry, path),
    "record.json": lambda path: read_stored(Verification, path),
    "results.json": read_results,
    "audit.json": lambda path: Audit.model_validate_json(path.read_bytes()),
} | {f"runs/{run.name}/run.json": lambda path: read_run(path.parent) for run in RUNS}


@pytest.mark.parametrize("name", READERS)
def test_a_stored_file_opens_whole(name):
    opened = READERS[name](FIRST / name).model_dump(mode="json", exclude_unset=True)
    assert opened == json.loads((FIRST / name).read_bytes())


def test_an_entry_keeps_its_digest():
    """If this fails, every record that was ever made is void. The file's figures are invented."""
    entry = read_stored(Entry, FIRST / "entry.json")
    assert entry.digest == "86a83df998eb16d52e2974fa5a578a45c32868b38af094a5194808f01602b62f"


def test_tuned_values_mean_what_they_did():
    task = load_task("coop_cache_small-v0", {"rules": FIRST / "rules.json"})
    stored = json.loads((FIRST / "rules.json").read_bytes())["rules"]
    assert all(heuristics(task)[name].values(task).items() >= values.items() for name, values in stored.items())


def test_task_and_study_files_mean_what_they_did():
    plan, stored = plan_study(FIRST / "study.toml"), read_results(FIRST / "results.json")
    assert plan.grids == stored.grids
    assert list(plan.cells) == [(cell.setting, cell.method, cell.seed) for cell in stored.cells]
    assert plan.jobs[plan.cells[stored.cells[1].setting, "short", 4]].settings.arguments["gamma"] == 0.5
    result = stored.cells[0].result
    assert load_task(FIRST / "task.toml", result.overrides).fingerprint == result.fingerprint


@pytest.mark.parametrize("folder", RUNS, ids=lambda folder: folder.name)
@pytest.mark.long
def test_a_run_folder_acts_as_it_did(folder):
    run = read_run(folder)
    costs = edgemarl.evaluate(folder, run.task, 2, "validation", **run.overrides).metrics["cost"].episodes
    # Another processor may turn a near tie between two actions.
    assert costs == pytest.approx(json.loads((folder / "costs.json").read_text()), rel=0.03)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="it holds code that Python 3.11 compiled")
def test_a_saved_policy_acts_as_it_did():
    """It prefers files by the third signal of the compact view. The record's figures are invented."""
    fixed = SimpleNamespace(predict=lambda seen, state, **_: (np.tile(np.eye(14)[2], (len(seen), 1)), state))
    saved, same = (
        edgemarl.evaluate(FIRST / "policy.zip", "coop_cache_small-v0"),
        edgemarl.evaluate(fixed, "coop_cache_small-v0", view="compact"),
    )
    assert (saved.metrics, read_saved(FIRST / "policy.zip").training.steps) == (same.metrics, 800)
