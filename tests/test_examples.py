import runpy
import sys
import tomllib
from pathlib import Path

import pytest

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.studies.expansion import plan_study

pytestmark = pytest.mark.long

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize("script", ["train_ppo.py", "train_ppo_supersuit.py"])
def test_a_training_example_learns_to_beat_lru(script, capsys, monkeypatch):
    import torch

    def score(timesteps):
        torch.manual_seed(1)  # Both runs start from the same weights.
        monkeypatch.setattr(sys, "argv", [script, str(timesteps)])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        return float(capsys.readouterr().out.split("score:")[1])

    assert score(0) < 0.2 < edgemarl.evaluate("lru", "fed_cache-v0").score + 0.05 < score(100_000) < 1


def test_demo_prints_a_row_for_each_policy(capsys):
    runpy.run_path(str(EXAMPLES / "compare_heuristics.py"), run_name="__main__")
    scores = {row.split()[0]: float(row.split()[1]) for row in capsys.readouterr().out.splitlines()[3:]}
    assert scores["random"] == 0 < scores["lfu"] < scores["lru"] < scores["static"] < scores["oracle"] == 1


def test_the_notebook_trains_and_scores_an_agent_and_shows_pictures(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(EXAMPLES / "first_agent.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the notebook's outputs"
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    printed = "".join(output.get("text", "") for output in outputs)
    assert float(printed.partition("Your PPO: ")[2].partition(",")[0]) > 0.55
    assert "filewise" in printed


@pytest.mark.parametrize(
    ("name", "short", "axes", "metrics"),
    [
        ("standard_figures", {"slots": 3}, ("capacity", "zipf", "servers"), ("hit_rate", "latency_ms", "backhaul")),
        ("services", {"requests": 30}, ("load", "memory", "report_interval"), ("latency_s", "energy_j")),
    ],
)
def test_a_study_of_usual_figures_gives_each_metric_against_each_axis_as_a_pdf(tmp_path, name, short, axes, metrics):
    study = tomllib.loads((EXAMPLES / f"{name}.toml").read_text())
    study |= {"methods": study["methods"][:1], "episodes": 2, "overrides": short}
    for grid in study["grid"]:
        grid["sweep"] = {key: values[:2] for key, values in grid["sweep"].items()}
    edgemarl.run_study(study, tmp_path / "out")
    for axis in axes:
        for metric in metrics:
            assert list((tmp_path / "out" / "figures").glob(f"sweep-*{axis}*-{metric}.pdf"))


def test_the_study_of_unseen_networks_has_eight_real_ones_that_are_not_abilene():
    plan = plan_study(EXAMPLES / "unseen_networks.toml")
    networks = {str(task.scenario.links) for task in (*plan.tasks.values(), load_task("trend_cache-v0"))}
    assert len(networks) == 9
    assert all(job.policy for job in plan.jobs.values())
