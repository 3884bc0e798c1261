"""The `audit` command, and the audits that are stored."""

import dataclasses
import json
import runpy
import shutil
import sys
from pathlib import Path

import pytest

import edgemarl
from edgemarl.audit import auditing, report
from edgemarl.audit.auditing import audit_task
from edgemarl.audit.report import LINES, audit_path, stored_audit
from edgemarl.core.tasks import list_tasks, load_task
from edgemarl.leaderboard.ranking import rank_entries
from edgemarl.leaderboard.store import read_board
from edgemarl.resources import shipped
from edgemarl.scoring.references import read_references
from tests.support import run_command

pytestmark = pytest.mark.long

TASK = "coop_cache_small-v0"
QUICK = ("audit", TASK, "--set", "slots=20", "--episodes", 4)
KEYS = ("rule", "planner", "constant", "myopic", "alone", "bound")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def few_trials(monkeypatch):
    monkeypatch.setattr(auditing, "_MOST_TRIALS", 2)


@pytest.fixture(scope="module")
def tables():
    return rank_entries(read_board(shipped("leaderboard"))[0]).tasks


def test_json_has_a_score_for_every_line_and_progress_goes_to_standard_error(capsys):
    status, out, err = run_command(capsys, *QUICK, "--minutes", 0, "--json")
    found = json.loads(out)
    assert (status, tuple(LINES), found["format"], found["overrides"]) == (0, KEYS, 1, {"slots": 20})
    assert all(isinstance(found[key], float) for key in KEYS)
    assert found["alone"] < found["myopic"] == pytest.approx(1)
    assert "trying the rules" in err


def test_saved_values_give_the_audits_scores_in_evaluate_and_in_a_study(capsys, few_trials):
    status, out, err = run_command(capsys, *QUICK, "--set", "fetch_price=2", "--json", "--save", "my rules.json")
    found, changes = json.loads(out), {"slots": 20, "fetch_price": 2, "rules": "my rules.json"}
    assert status == 0
    assert "--set 'rules=my rules.json'" in err
    assert all(found["trials"].values())
    for line, name in found["policies"].items():
        assert edgemarl.evaluate(name, TASK, 4, **changes).score == pytest.approx(found[line])
    assert edgemarl.evaluate("constant", TASK, 4, slots=20, fetch_price=2).score < found["constant"]
    study = {"format": 1, "tasks": [TASK], "methods": ["constant"], "episodes": 4, "overrides": changes}
    (row,) = edgemarl.run_study(study, "study", workers=1)
    assert row["score"] == pytest.approx(found["constant"])


def test_tuning_meets_no_test_episode(monkeypatch, few_trials):
    splits, roll_out = [], auditing.roll_out
    monkeypatch.setattr("edgemarl.audit.search.roll_out", lambda *given: splits.append(given[2]) or roll_out(*given))
    audit_task(load_task("transient_drift-v0", {"requests": 60}), range(4))
    assert set(splits) == {"validation"}


def test_lines_that_do_not_apply_say_so_and_the_audit_goes_on(capsys, monkeypatch):
    task = load_task(TASK, {"slots": 20})
    bare = dataclasses.replace(task.family, views={}, controls={})
    monkeypatch.setattr(
        sys.modules["edgemarl.cli.audit"], "load_task", lambda *_: dataclasses.replace(task, family=bare)
    )
    status, out, _ = run_command(capsys, *QUICK, "--minutes", 0)
    missing = [
        key
        for key, (_, question) in LINES.items()
        for line in out.splitlines()
        if question in line and "does not apply" in line
    ]
    assert (status, missing) == (0, ["constant", "myopic", "alone", "bound"])


def test_a_log_with_one_episode_is_audited_with_a_warning():
    Path("log.csv").write_text("object\n" + "".join(f"{n * n % 17}\n" for n in range(400)))
    with pytest.warns(UserWarning, match="tuned on the episode that scores them"):
        found = audit_task(load_task("server_select-v0", {"trace": "log.csv", "servers": 2, "capacity": 6}), minutes=0)
    assert (found.episodes, found.planner, found.myopic, found.bound) == (1, None, None, None)
    assert found.rule >= 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--minutes", -1), "at least 0"),
        (("--minutes", "nan"), "at least 0"),
        (("--set", "capacity=0"), "no better than random"),
        (("--save", "kept.json"), "kept.json already exists"),
        (("--overwrite",), "goes with --save"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_bad_input_is_refused(capsys, arguments, message):
    Path("kept.json").write_text("mine")
    status, out, err = run_command(capsys, *QUICK, *arguments)
    assert (status, out, Path("kept.json").read_text()) == (2, "", "mine")
    assert message in err


def test_an_interrupted_audit_loses_no_stored_result(capsys, monkeypatch, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    stored = Path(shutil.copy(audit_path(TASK), "stored.json"))
    before = stored.read_bytes()
    monkeypatch.setattr(auditing, "_bound", interrupt)
    assert run_command(capsys, *QUICK, "--minutes", 0, "--save", stored, "--overwrite")[0] == 130
    monkeypatch.setattr(report, "audit_path", lambda _: stored)
    monkeypatch.setattr(sys, "argv", ["store_audits.py", TASK])
    with pytest.raises(KeyboardInterrupt):
        runpy.run_path(str(Path(__file__).parents[2] / "scripts/store_audits.py"))
    assert stored.read_bytes() == before


@pytest.mark.parametrize("name", list_tasks())
def test_stored_audit_is_of_this_task_and_agrees_with_its_entries(name, tables):
    found, scores = stored_audit(name), {row.entry.name: row.entry.score for row in tables[name].rows}
    assert (found.fingerprint, found.overrides, found.episodes) == (read_references(name).fingerprint, {}, 32)
    for line, policy in found.policies.items():
        assert getattr(found, line) == pytest.approx(scores[policy], abs=1e-9)
    if name == "web_cache-v0":  # Its oracle is optimal.
        assert found.bound == pytest.approx(1)
        assert max(scores.values()) < 1
    else:
        assert found.bound is None or found.bound > max(1, *scores.values())


def test_stored_audit_is_what_the_command_gives():
    found = audit_task(load_task(TASK))
    assert [getattr(found, key) for key in KEYS] == pytest.approx([getattr(stored_audit(TASK), key) for key in KEYS])


def test_a_score_in_the_compact_view_is_printed_beside_the_constant_action(capsys):
    command = ("evaluate", "random", "--task", TASK)
    assert (
        f"constant action scores {stored_audit(TASK).constant:.3f}"
        in run_command(capsys, *command, "--view", "compact")[1]
    )
    assert "edgemarl audit" in run_command(capsys, *command, "--view", "compact", "--episodes", 2)[1]
    assert "constant" not in run_command(capsys, *command)[1]
    study = {
        "format": 1,
        "tasks": [TASK],
        "methods": ["blind"],
        "method": {"blind": {"policy": "random", "view": "compact"}},
    }
    (row,) = edgemarl.run_study(study, "study", workers=1)
    assert row["constant"] == stored_audit(TASK).constant
    assert f"constant action scores {row['constant']:.3f}" in Path("study/report.html").read_text()
