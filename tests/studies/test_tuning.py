import csv
import json

import numpy as np
import pytest

import edgemarl
from edgemarl.errors import InputError
from edgemarl.scoring.results import Measurement, MetricValues
from edgemarl.studies import running
from edgemarl.studies.expansion import plan_study
from edgemarl.studies.jobs import OUTCOME, Job, Outcome, trained_files
from edgemarl.studies.results import read_results
from tests.studies.support import SMALL, TASK, write
from tests.support import run_command

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("blank_plots")]

PPO = f'{SMALL}methods = ["m"]\n[method.m]\ntrain = "ppo"\n'
VALIDATION_COSTS = {0.1: [60, 90, 90], 0.2: [70, 70, 80], 0.3: [95, 95, 95]}


@pytest.fixture
def planted(tmp_path, monkeypatch):
    """Runs a sweep in which each job's cost is planted, and returns its results and the jobs that were started."""

    def run(test_costs, failing=None):
        started = []

        def start(jobs, plan, folder, workers):
            for key, job in jobs.items():
                started.append(job)
                gamma = job.settings and job.settings.arguments["gamma"]
                if job.policy:
                    cost = {"random": 100, "oracle": 50}[job.policy]
                else:
                    cost = VALIDATION_COSTS[gamma][job.seed] if job.split == "validation" else test_costs[gamma]
                metrics = dict.fromkeys(("cost", "hit_rate"), MetricValues.of(cost + np.array([-1.0, 0, 1])))
                played = Measurement(
                    policy="",
                    centralised=False,
                    metrics=metrics,
                    split=job.split,
                    seeds=[0, 1, 2],
                    data=[],
                    versions={},
                )
                if (gamma, job.seed) != failing:
                    write(folder / key, {OUTCOME: Outcome(played=played, training=None).to_json()})
                yield key, "it diverged"

        monkeypatch.setattr(running, "_start", start)
        plan = plan_study(write(tmp_path, {"study.toml": PPO + "sweep.gamma = [0.1, 0.2, 0.3]"}))
        return running.run_study(plan, tmp_path / "out", 1), started

    return run


@pytest.mark.parametrize("test_costs", [{0.1: 50, 0.2: 99, 0.3: 51}, {0.1: 99, 0.2: 75, 0.3: 50}, {0.2: 50}])
def test_the_test_seeds_play_no_part_in_the_choice(planted, test_costs):
    results, started = planted(test_costs)
    assert [cell.arguments for cell in results.cells] == [{"gamma": 0.2}] * 3
    assert [cell.result.metrics["cost"].mean for cell in results.cells] == [test_costs[0.2]] * 3
    trained = [(job.split, job.settings.arguments["gamma"]) for job in started if job.settings]
    assert trained[9:] == [("test", 0.2)] * 3
    assert {split for split, _ in trained[:9]} == {"validation"}
    assert results.tuning[0].trials[1].scores == pytest.approx([0.6, 0.6, 0.4])


def test_nothing_is_chosen_while_a_trial_is_missing_and_a_repeat_does_only_that(planted):
    results, started = planted({}, failing=(0.3, 1))
    assert (results.cells, results.tuning, len(results.failures)) == ([], [], 3)
    assert results.failures[0].error.endswith("seed 1: trial of gamma=0.3 failed: it diverged")
    results, started = planted({0.2: 60})
    assert [job.split for job in started] == ["validation", "test", "test", "test"]
    assert planted({})[1] == []


def test_the_chosen_model_is_scored_without_training_again(tmp_path, capsys):
    code = f"""
        import numpy as np

        class Rule:
            def __init__(self, sign):
                self.sign = sign

            def predict(self, observation, state=None, episode_start=None, deterministic=False):
                counts = observation[:, : observation.shape[1] // 3] + (0 if state is None else state)
                return 100 + self.sign * counts, counts

        def train(cell, rule):
            with open({str(tmp_path / "calls")!r}, "a") as calls:
                print(rule["sign"], file=calls)
            return Rule(**rule)
    """
    text = f'format = 1\ntasks = ["{TASK}"]\nseeds = 1\nmethods = ["m"]\n[method.m]\ntrain = "m.py"\n'
    path, out = write(tmp_path, {"study.toml": text + "sweep.rule.sign = [-1, 1]", "m.py": code}), tmp_path / "out"
    assert "After the trials, 1 more" in run_command(capsys, "study", path, "--out", out, "--dry-run")[1]
    assert "m (rule.sign=1)" in run_command(capsys, "study", path, "--out", out, "--workers", 2)[1]
    assert sorted((tmp_path / "calls").read_text().split()) == ["-1", "1"]
    assert "0 of 5 jobs remain" in run_command(capsys, "study", path, "--out", out, "--dry-run")[1]
    splits = [json.loads(job.read_text())["split"] for job in out.glob("cells/*/job.json")]
    assert sorted(splits) == ["test"] + ["validation"] * 4

    (cell,) = read_results(out / "results.json").cells
    assert cell.result.official
    assert cell.result.score == edgemarl.evaluate(out / f"policies/m/{TASK}/seed-0.zip", TASK).score
    with (out / "results.csv").open(encoding="utf-8-sig") as file:
        assert {row["argument.rule.sign"] for row in csv.DictReader(file)} == {"1"}
    assert "rule.sign=1 <b>(chosen)</b>" in (out / "report.html").read_text()

    pytest.importorskip("ray")
    from edgemarl.studies.cluster import _on_node

    job, trained = Job(**json.loads((out / cell.folder / "job.json").read_text())), trained_files(out / cell.folder)
    failure, files = _on_node(job, None, trained, (tmp_path / "m.py").read_bytes())
    assert (failure, json.loads(files[OUTCOME])["played"]["metrics"]["cost"]["mean"]) == (
        None,
        cell.result.metrics["cost"].mean,
    )
    assert len((tmp_path / "calls").read_text().split()) == 2


def test_swept_values_are_laid_over_the_arguments_and_share_jobs_with_plain_ones(tmp_path):
    fixed = PPO + "arguments.policy_kwargs.ortho_init = false\n"
    swept = plan_study(
        write(tmp_path, {"a.toml": fixed + "sweep = { gamma = [0.5], policy_kwargs.net_arch = [[8], [9]] }"})
    )
    plain = plan_study(
        write(tmp_path, {"b.toml": fixed + "arguments.policy_kwargs.net_arch = [9]\narguments.gamma = 0.5"})
    )
    ((_, second),) = swept.candidates.values()
    assert second.arguments == {"gamma": 0.5, "policy_kwargs.net_arch": [9]}
    assert second.job.model_copy(update={"seed": 0}).key() == next(iter(plain.cells.values()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PPO + "sweep.gamma = 0.5", "should be a list"),
        (PPO + "sweep.gamma = []", "missing or empty"),
        (PPO + "sweep.gamma = [0.5, 0.5]", "has 0.5 twice"),
        (PPO + "sweep.gamma = [0.5]\narguments.gamma = 0.9", "both arguments and sweep"),
        (PPO + f"sweep = {{ a = {list(range(40))}, b = {list(range(40))} }}", "more than 1,000 combinations"),
        (PPO.replace("train =", "policy =") + "sweep.gamma = [0.5]", "is not trained"),
        (
            PPO.replace(TASK, "server_select-v0").replace("slots = 20", 'trace = "log.txt"') + "sweep.gamma = [0.5]",
            "no validation episodes",
        ),
    ],
)
def test_a_sweep_that_cannot_be_done_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        plan_study(write(tmp_path, {"study.toml": text, "log.txt": "\n".join("12312" * 40)}))
