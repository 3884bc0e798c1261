"""The stored values of the rules, and the search that chooses them."""

import json
import re
import shutil
from pathlib import Path

import pytest

import edgemarl
from edgemarl.audit.search import Found, loss, tune
from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.policies.tuning import Tuned, tuned_values
from edgemarl.core.tasks import list_tasks, load_task
from edgemarl.errors import InputError
from edgemarl.resources import shipped
from edgemarl.training.presets import load_settings


@pytest.mark.parametrize("name", list_tasks())
def test_every_rule_with_parameters_was_tuned_on_every_task(name):
    rules = {key: entry.rule for key, entry in heuristics(load_task(name)).items() if isinstance(entry, Tuned)}
    assert {key: set(values) for key, values in tuned_values(name).items()} == {
        key: set(rule.parameters(load_task(name))) for key, rule in rules.items()
    }


def searched(name, task, **limits):
    listed = heuristics(task)[name]
    start = Found(listed.values(task), loss(listed(task), task), 0)
    return start, tune(listed.rule, task, start, **limits)


def test_tuning_improves_on_its_start_repeats_and_reports_what_its_values_score():
    task = load_task("coop_cache_small-v0", {"slots": 15, "fetch_price": 0.5})
    start, found = searched("decayed_lfu", task, trials=8)
    rule = heuristics(task)["decayed_lfu"].rule
    assert found.loss == loss(rule.with_values(found.values, task), task) < start.loss
    assert searched("decayed_lfu", task, trials=8)[1] == found


def test_tuning_without_time_or_without_a_gain_keeps_its_start():
    task = load_task("coop_cache_small-v0", {"slots": 15})
    start, found = searched("cover", task, seconds=0)
    assert found == start
    unbeatable = start._replace(loss=0.0)
    assert tune(heuristics(task)["cover"].rule, task, unbeatable, trials=1).values == start.values


def test_every_discrete_constant_action_is_tried():
    _, found = searched("constant", load_task("transient_transfer-v0", {"requests": 50}), seconds=0)
    assert (found.values, found.trials) == ({"router_action_0": 1}, 2)


def test_a_users_values_replace_only_those_that_they_name(tmp_path):
    (path := tmp_path / "rules.json").write_text('{"format": 1, "rules": {"cover": {"entry": 1}}}')
    plain, changed = load_task("trend_cache-v0"), load_task("trend_cache-v0", {"rules": path})
    for name, new in (("cover", {"entry": 1}), ("sharing", {})):
        assert heuristics(changed)[name].values(changed) == heuristics(plain)[name].values(plain) | new
    assert changed.fingerprint == plain.fingerprint


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"format": 1, "rules": {"covr": {}}}, 'did you mean "cover"'),
        ({"format": 1, "rules": {"cover": {"entri": 1}}}, 'did you mean "entry"'),
        ({"format": 1, "rules": {"cover": {"slow": 7}}}, "slow of cover is 7, but it should be from 0.001 to 0.5"),
        ({"format": 1, "rules": {"cover": {"slow": "fast"}}}, "valid number"),
        ({"format": 1, "rules": {"net_gain": {}}}, "unknown tuned placement rule"),
        ({"format": 2, "rules": {}}, "upgrade edgemarl"),
    ],
)
def test_a_bad_file_of_values_is_refused(tmp_path, table, message):
    (path := tmp_path / "rules.json").write_text(json.dumps(table))
    with pytest.raises(InputError, match=f"rules.json: .*{message}"):
        edgemarl.load_policy("sharing", "trend_cache-v0", rules=path)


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
