from pathlib import Path

import numpy as np
import pytest

import edgemarl
from edgemarl.api.tables import _folder_name
from edgemarl.errors import InputError
from tests.studies.conftest import not_drawing

TASK = "coop_cache_small-v0"


def test_a_result_prints_its_interval_and_hit_rate():
    result = edgemarl.evaluate("lru", TASK)
    (low, high), cost, hit_rate = result.interval, result.metrics["cost"].mean, result.metrics["hit_rate"].mean
    assert f"score={result.score:.3f}, interval=({low:.3f}, {high:.3f}), {cost=:.4g}, {hit_rate=:.4g}" in str(result)
    assert "interval=None" in repr(edgemarl.evaluate("lru", TASK, episodes=1))


def test_a_study_runs_from_a_dict_and_warns_of_failed_cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("broken.py").write_text("1 / 0")
    study = {"name": "../my study", "tasks": (TASK,), "methods": ["lru", "broken.py"], "episodes": np.int64(32)}
    with not_drawing(), pytest.warns(UserWarning, match="1 cells failed.*ZeroDivisionError"):
        (row,) = edgemarl.run_study(study, workers=2)
    result = edgemarl.evaluate("lru", TASK)
    assert (row["method"], row["score"], (row["low"], row["high"])) == ("lru", result.score, result.interval)
    assert row["hit_rate"] == result.metrics["hit_rate"].mean
    assert Path("runs/studies/my-study/report.html").is_file()


def test_studies_with_names_in_another_alphabet_get_a_folder_each():
    assert len({_folder_name(name) for name in ("缓存", "实验", "Кэш")}) == 3


def test_results_of_the_first_release_are_read_as_tables():
    path = Path(__file__).parent / "formats/1/results.json"
    rows, runs = edgemarl.read_results(path), edgemarl.read_results(path, each_run=True)
    assert sum(row["runs"] for row in rows) == len(runs) > 0
    assert len({tuple(run) for run in runs}) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: edgemarl.run_study(3), "study should be a path"),
        (lambda: edgemarl.run_study({"tasks": [TASK], "methods": [print]}), "file.py:function"),
        (lambda: edgemarl.run_study({"tasks": [TASK], "methods": ["lru"]}, workers=0), "workers is 0"),
        (lambda: edgemarl.run_study({"tasks": [TASK], "methods": ["lru"], "overrides": {"trace": [1]}}), "from a file"),
        (lambda: edgemarl.run_study({"tasks": [TASK], "methods": ["lru"], "sweep": {"lr": [1]}}), "to tune a method"),
        (lambda: edgemarl.read_results("mine.toml"), "runs/studies/mine"),
        (lambda: edgemarl.read_results("absent"), "no such file"),
        (lambda: edgemarl.read_leaderboard("fedcache-v0"), "did you mean"),
        (lambda: edgemarl.read_leaderboard(board="absent"), "not a leaderboard's folder"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_leaderboard_is_a_table_with_the_best_first():
    rows = edgemarl.read_leaderboard(TASK)
    assert [row["score"] for row in rows] == sorted((row["score"] for row in rows), reverse=True)
    assert {row["task"] for row in rows} == {TASK}
    lru = next(row for row in rows if row["name"] == "lru")
    assert (lru["score"], lru["learned"]) == (pytest.approx(edgemarl.evaluate("lru", TASK).score), False)
