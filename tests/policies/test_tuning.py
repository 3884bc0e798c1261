"""The stored values of the rules, and the script that chooses them."""

import runpy
from pathlib import Path

import pytest

from edgemarl.policies.heuristic import heuristics
from edgemarl.policies.tuning import Tuned, stored_values
from edgemarl.registry import list_tasks, load_task
from edgemarl.scoring.rollout import roll_out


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
