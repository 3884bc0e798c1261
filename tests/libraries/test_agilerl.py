"""Needs the agilerl extra: `make libraries`."""

import pytest

from tests.libraries.support import run_example

pytestmark = pytest.mark.agilerl


def test_the_example_learns_and_gets_an_official_score(monkeypatch, capsys):
    _, score = run_example("train_agilerl.py", ["fed_cache-v0", "--steps", 2000], monkeypatch, capsys)
    assert 0.2 < score < 1


def test_the_example_gets_an_official_score_on_a_discrete_task(monkeypatch, capsys):
    arguments = ["transient_cache-v0", "--steps", 400, "--reward", "own"]
    names, _ = run_example("train_agilerl.py", arguments, monkeypatch, capsys)
    assert names["ippo"].steps == 400
