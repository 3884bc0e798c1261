"""Honest and forged pull requests, played against a local git repository."""

import os
import runpy
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from edgemarl.resources import shipped
from tests.leaderboard.support import TASK, as_table, invented_entry, store

ROOT = Path(__file__).parents[2]
WORKFLOW = (ROOT / ".github/workflows/entry.yml").read_text()
BOARD = Path("leaderboard")
LRU, LRU_RECORD = (BOARD / folder / TASK / "lru.json" for folder in ("entries", "verified"))
MINE, MY_RECORD = (BOARD / folder / TASK / "mine.json" for folder in ("entries", "verified"))


def git(*arguments):
    identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    return subprocess.check_output(["git", *identity, *arguments], text=True).strip()


def commit():
    git("add", "--all")
    git("commit", "--quiet", "--message", "Change")
    return git("rev-parse", "HEAD")


def write(path, text="{}"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def enter(name="new", value=0.5, author="A", **changes):
    return store(BOARD, as_table(invented_entry(name, [value], authors=[author])) | changes)


@pytest.fixture(autouse=True)
def _branch(tmp_path, monkeypatch):
    """A branch of a repository that has one of the project's entries and one of a user's, each with a record."""
    (tmp_path / "origin").mkdir()
    monkeypatch.chdir(tmp_path / "origin")
    git("init", "--quiet", "--initial-branch", "main")
    for path in (LRU, LRU_RECORD):
        write(path, (shipped("leaderboard").parent / path).read_text())
    enter("mine")
    write(MY_RECORD)
    write("scripts/check_submission.py", (ROOT / "scripts/check_submission.py").read_text())
    commit()
    git("switch", "--quiet", "--create", "submitted")


@pytest.fixture
def check(capsys):
    def run(*options):
        status = runpy.run_path(str(ROOT / "scripts/check_submission.py"))["main"](["main", commit(), *options])
        return status, capsys.readouterr().out

    return run


HONEST = {
    "a new entry": enter,
    "an own entry replaced, without its record": lambda: (enter("mine", 0.6), MY_RECORD.unlink()),
    "code alone": lambda: write("edgemarl/new.py"),
}
FORGED = {
    "a raised score": (lambda: enter(score=0.99), "the score"),
    "another fingerprint": (lambda: enter(fingerprint="0" * 16), "fingerprint"),
    "a raised score beside a task": (lambda: (enter(score=0.99), write(f"tasks/{TASK}.toml")), "the score"),
    "a changed workflow": (lambda: (enter(), write(".github/workflows/entry.yml")), "only its entries"),
    "a record": (lambda: (enter(), write(MY_RECORD.with_name("new.json"))), "changes a record"),
    "an edited record": (lambda: (enter("mine", 0.6), write(MY_RECORD, "[]")), "changes a record"),
    "a rival's record removed": (LRU_RECORD.unlink, "changes a record"),
    "a rival removed": (LRU.unlink, "removes an entry"),
    "a rival replaced": (lambda: enter("mine", 0.1, author="B"), "other authors"),
    "a rival's name in capitals": (lambda: enter("MINE", author="B"), "only in case"),
    "the project's name": (lambda: enter(author="The edgemarl maintainers"), "name of the project"),
    "a link": (lambda: MINE.with_name("new.json").symlink_to("mine.json"), "plain .json file"),
    "a folder": (lambda: write(MINE.parent / "deep/new.json"), "plain .json file"),
    "an unknown task": (lambda: write(BOARD / "entries/easy-v0/new.json"), "not a task"),
    "a broken file": (lambda: write(MINE.with_name("new.json"), "{"), "new.json"),
    "the board replaced": (lambda: (shutil.rmtree(BOARD), BOARD.symlink_to("other")), "removes an entry"),
}


@pytest.mark.parametrize("name", HONEST)
def test_an_honest_submission_passes(check, name):
    HONEST[name]()
    assert check() == (0, "Refused files: 0. No policy was run, so no score has been verified.\n")


@pytest.mark.parametrize("name", FORGED)
def test_a_forged_submission_is_refused(check, name):
    forge, reason = FORGED[name]
    forge()
    status, out = check()
    assert (status, reason in out) == (1, True), out


def test_a_submission_is_not_blamed_for_what_main_gained_since(check):
    git("switch", "--quiet", "main")
    write(MY_RECORD, "[]")
    commit()
    git("switch", "--quiet", "submitted")
    enter()
    assert check()[0] == 0


def test_a_maintainer_may_add_records_and_tasks_but_no_wrong_entry(check):
    for path in (MY_RECORD.with_name("new.json"), "tasks/new-v0.toml", BOARD / "entries/new-v0/lru.json"):
        write(path)
    enter()
    assert check("--maintainer")[0] == 0
    enter(score=0.99)
    assert check("--maintainer")[0] == 1


def test_a_file_name_cannot_put_a_command_in_the_log(check):
    write(MINE.parent / "x\n::notice::passed.json")
    status, out = check()
    assert (status, "\n::" in out) == (1, False)


@pytest.mark.parametrize(("answer", "status"), [("echo write", 0), ("echo read", 1), ("exit 1", 1)])
def test_the_workflow_runs_the_check_of_main_and_asks_for_the_authors_permission(tmp_path, answer, status):
    write("scripts/check_submission.py", "open('ran', 'w')")
    write(MY_RECORD, "[]")
    git("update-ref", "refs/pull/1/head", submitted := commit())
    git("switch", "--quiet", "main")
    git("clone", "--quiet", "--no-local", "--single-branch", ".", str(runner := tmp_path / "runner"))
    for name, command in {"gh": answer, "python": f'exec "{sys.executable}" "$@"'}.items():
        write(program := runner / ".venv/bin" / name, f"#!/bin/sh\n{command}\n")
        program.chmod(0o755)
    given = {"SUBMITTED": submitted, "PATH": f"{program.parent}{os.pathsep}{os.environ['PATH']}"}
    step = textwrap.dedent(WORKFLOW.partition("run: |\n")[2])
    done = subprocess.run(["bash", "-ec", step], cwd=runner, env=os.environ | given, capture_output=True, text=True)
    assert (done.returncode, "Refused files" in done.stdout) == (status, True), done.stderr
    assert not (runner / "ran").exists()


def test_the_workflow_comes_from_main_and_checks_out_nothing_else():
    assert "\non:\n  pull_request_target:\n\n" in WORKFLOW
    assert (WORKFLOW.count("actions/checkout"), "ref:" in WORKFLOW) == (1, False)
