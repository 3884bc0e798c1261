"""The stored values of the rules, and the script that chooses them."""

import re
import runpy
import shutil
from pathlib import Path

import pytest

import edgemarl
from edgemarl.policies.heuristic import heuristics
from edgemarl.policies.tuning import Tuned, stored_values
from edgemarl.registry import list_tasks, load_task
from edgemarl.resources import shipped
from edgemarl.scoring.rollout import roll_out
from edgemarl.training.presets import load_settings


@pytest.mark.parametrize("name", list_tasks())
def test_every_rule_with_parameters_was_tuned_on_every_task(name):
    rules = {key: entry.rule for key, entry in heuristics(load_task(name)).items() if isinstance(entry, Tuned)}
    assert {key: set(values) for key, values in stored_values(name).items()} == {
        key: set(rule.PARAMETERS) for key, rule in rules.items()
    }


def test_tuning_improves_on_the_defaults_and_reports_what_its_values_score():
    tune = runpy.run_path(str(Path(__file__).parents[2] / "scripts/tune_rules.py"))["tune"]
    task = load_task("coop_cache_small-v0", {"slots": 15, "fetch_price": 0.5})
    rule = heuristics(task)["decayed_lfu"].rule

    def cost(values):
        return roll_out(rule.with_values(values, task), task, "validation", range(32))["cost"].mean()

    values, reported = tune(rule, task, trials=5)
    assert reported == cost(values) < cost({key: one.default for key, one in rule.PARAMETERS.items()})


@pytest.mark.parametrize("name", list_tasks())
def test_a_copy_of_a_tasks_file_is_recognised(name, tmp_path):
    shutil.copy(shipped("tasks") / "transient-catalogue.csv", tmp_path)
    assert load_task(shutil.copy(shipped("tasks") / f"{name}.toml", tmp_path / "mine.toml")).based_on == name


def test_an_edited_copy_keeps_the_tuned_rules_and_presets_as_overrides_do(tmp_path):
    name, copy = "trend_cache-v0", tmp_path / "mine.toml"
    copy.write_text(re.sub(r"\nslots = \d+", "\nslots = 30", (shipped("tasks") / f"{name}.toml").read_text()))
    assert edgemarl.evaluate("sharing", copy, 2).metrics == edgemarl.evaluate("sharing", name, 2, slots=30).metrics
    assert load_settings("filewise", load_task(copy)) == load_settings("filewise", load_task(name))


def test_a_file_that_resembles_no_task_gets_the_defaults():
    assert load_task(Path(__file__).parents[1] / "formats/1/task.toml").based_on is None
