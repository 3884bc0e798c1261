import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize("script", ["train_ppo.py", "train_ppo_supersuit.py"])
def test_training_example_runs_briefly_and_prints_a_score(script, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script, "8192"])  # Past the end of the first episodes.
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    assert -1 < float(capsys.readouterr().out.split("score:")[1]) < 1


def test_demo_prints_a_row_for_each_policy(capsys):
    runpy.run_path(str(EXAMPLES / "compare_heuristics.py"), run_name="__main__")
    scores = {row.split()[0]: float(row.split()[1]) for row in capsys.readouterr().out.splitlines()[3:]}
    assert scores["random"] == 0 < scores["lfu"] < scores["lru"] < scores["static"] < scores["oracle"] == 1
