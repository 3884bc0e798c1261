"""A result is official, and an entry stands, only while its task and its view are the published ones."""

import shutil

import pytest

import edgemarl
from edgemarl import resources
from edgemarl.core.tasks import definition, load_task
from edgemarl.core.views.base import view_classes
from edgemarl.core.views.fingerprint import view_fingerprint
from edgemarl.leaderboard.entry import Credits
from edgemarl.leaderboard.submission import build_entry
from edgemarl.scoring.references import read_references
from tests.leaderboard.support import TASK, as_table, heuristic_entry, invented_entry, store
from tests.support import run_command


@pytest.fixture
def tasks(tmp_path, monkeypatch):
    """A copy of the built-in tasks, which edgemarl takes for its own."""
    (tmp_path / "baselines").symlink_to(resources.shipped("baselines"))
    folder = shutil.copytree(resources.shipped("tasks"), tmp_path / "tasks", ignore=shutil.ignore_patterns("*.png"))
    monkeypatch.setattr(resources, "checkout", lambda: tmp_path)
    return folder


def test_every_task_has_its_published_file_and_views(task_id):
    task, stored = load_task(task_id), read_references(task_id)
    assert stored.definition == definition(task_id)
    assert stored.views == {view: view_fingerprint(task, view) for view in task.family.views}


@pytest.mark.parametrize(
    ("task", "file", "old", "new"),
    [
        (TASK, f"{TASK}.toml", "capacity = 3", "capacity = 4"),
        (TASK, f"{TASK}.toml", "max_steps = 2", "max_steps = 3"),
        ("transient_cache-v0", "transient-catalogue.csv", "1", "2"),
    ],
)
def test_an_entry_fails_the_static_checks_after_its_tasks_file_changed(tasks, tmp_path, capsys, task, file, old, new):
    board, text = tmp_path / "board", (tasks / file).read_text()
    entry = store(board, invented_entry("mine", [0.5], task))
    (tasks / file).write_bytes(text.replace("\n", "\r\n").encode() + b"# A comment\r\n" * file.endswith("toml"))
    assert run_command(capsys, "verify", "--static", entry)[0] == 0

    assert old in text
    (tasks / file).write_text(text.replace(old, new))
    status, _, errors = run_command(capsys, "verify", "--static", entry)
    assert (status, f"the file of {task} has changed" in errors) == (1, True)
    with pytest.warns(UserWarning, match="left out"):
        assert edgemarl.read_leaderboard(task, board=board) == []


@pytest.mark.parametrize("method", ["_observe", "act"])
def test_a_result_in_a_changed_view_has_another_fingerprint_and_is_not_official(monkeypatch, method):
    before = edgemarl.evaluate("random", TASK, view="compact")
    assert (before.official, before.view_fingerprint) == (True, read_references(TASK).views["compact"])
    view = view_classes("placement", "compact")["server"].cls
    original = getattr(view, method)
    monkeypatch.setattr(view, method, lambda self, values, *masks: original(self, 0.9 * values + 0.1, *masks))
    with pytest.warns(UserWarning, match="the compact view differs here"):
        after = edgemarl.evaluate("random", TASK, view="compact")
    assert not after.official
    assert after.view_fingerprint != before.view_fingerprint


def test_an_entry_keeps_its_views_fingerprint_and_is_held_to_it(tmp_path, capsys):
    entry = build_entry(Credits(name="mine"), [edgemarl.evaluate("random", TASK, view="compact")], view="compact")
    assert (entry.view_fingerprint, heuristic_entry().view_fingerprint) == (
        read_references(TASK).views["compact"],
        None,
    )
    stale = store(tmp_path, as_table(entry) | {"view_fingerprint": "0" * 16})
    status, _, errors = run_command(capsys, "verify", "--static", stale)
    assert (status, "another version of the compact view" in errors) == (1, True)
