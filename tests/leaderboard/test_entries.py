"""The entries in this repository."""

import math

import pytest

from edgemarl.core.tasks import load_task
from edgemarl.evaluation.naming import parse_policy
from edgemarl.leaderboard.entry import read_stored
from edgemarl.leaderboard.provenance import recorded_training
from edgemarl.leaderboard.replay import replay_policy
from edgemarl.leaderboard.store import entry_files, read_entry, record_path
from edgemarl.leaderboard.verification import Verification
from edgemarl.resources import shipped

BOARD = shipped("leaderboard")
ENTRIES = entry_files(BOARD)
REPLAYED = ["coop_cache_small-v0", "movielens_cache-v0", "transient_cache-v0", "transient_transfer-v0"]
"""The tasks that run in about a second. `edgemarl verify leaderboard` replays the others too."""


@pytest.mark.parametrize("path", ENTRIES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_entry_passes_the_static_checks_and_its_record_is_current(path):
    entry, record = read_entry(path), record_path(path)
    assert record.parents[2] == BOARD
    assert not record.exists() or read_stored(Verification, record).entry == entry.digest, f"remove {record}"
    task = load_task(entry.task)
    for run in entry.runs:
        if entry.learned and parse_policy(run.policy, task).is_built_in:
            assert recorded_training(run.policy, task).weights == run.training.weights, "the shipped weights changed"


def test_every_record_has_its_entry():
    assert set(entry_files(BOARD / "verified")) <= {record_path(path) for path in ENTRIES}


@pytest.mark.parametrize("task_id", REPLAYED)
@pytest.mark.long
def test_heuristics_on_small_tasks_replay_exactly(task_id, real_data):
    task = load_task(task_id)
    if task.scenario.recorded:
        real_data("ml-100k")
    entries = [read_entry(path) for path in ENTRIES if path.parent.name == task_id]
    runs = [entry.runs[0] for entry in entries if parse_policy(entry.runs[0].policy, task).is_heuristic]
    assert runs
    for run in runs:
        result = replay_policy(run.policy, task).result
        assert result.metrics[result.ranked].episodes == pytest.approx(run.episodes, rel=1e-9), run.policy
        assert math.isclose(result.metrics["hit_rate"].mean, run.hit_rate)
