"""A faulty extension gets a message that names it and the cause."""

import pytest

import edgemarl
from edgemarl.extend import InputError, check_family
from tests.extend.support import loaded, saved
from tests.support import run_command

YIELD = "yield means"
STEP = 'return {"server": self.age[..., None]}, {"server": -cost}, {}'
METRICS = '"refreshes": self.refreshes.sum(axis=1)'


def refusal(capsys, file, edits, task):
    command = ["evaluate", "random", "--task", task, "--episodes", 2, "--plugin", saved(file, edits)]
    status, out, errors = run_command(capsys, *command)
    assert (status, out) == (2, "")
    assert file in errors
    return errors


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (YIELD, "yield means[0]", "slot 0 has shape (200,), but it should have shape (11, 200)"),
        (YIELD, "yield means * np.nan", "slot 0 holds NaN"),
        (YIELD, "yield -means", "a mean is from 0 to 1,000,000"),
        (YIELD, "return means", "slot 0"),
        (YIELD, "yield means; return", "slot 1 is missing"),
        (YIELD, "yield 1 / 0", "means failed at slot 0: ZeroDivisionError: division by zero (flash.py, line 18)"),
        ("def means", "def mean", "Flash does not define means"),
        ('demand("flash"', 'demand("trend"', 'cannot register the demand "trend": that name is built in'),
        ('"flash_cache-v0"', '"fed_cache-v0"', 'cannot register the task "fed_cache-v0": that name is built in'),
        ('"flash_cache-v0"', '"Flash"', 'looks like "my_task-v0"'),
        ('"slots": 100', '"peek": 1', 'did you mean "peak"'),
        ("mean_slots: float", "capacity: float", 'has a key "capacity", but so has the task'),
        ("import numpy as np", "import nunpy", "ModuleNotFoundError: No module named 'nunpy' (flash.py, line 1)"),
        ("import numpy as np", "import", "SyntaxError"),
    ],
)
def test_a_faulty_demand_model(old, new, message, capsys):
    assert message in refusal(capsys, "flash.py", {old: new}, "flash_cache-v0")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (STEP, STEP.replace("[..., None]", ""), 'observations["server"] of _step has shape'),
        (STEP, STEP.replace("-cost", "cost * np.nan"), 'rewards["server"] of _step holds NaN'),
        (STEP, STEP.replace('"server": -', '"servers": -'), 'rewards["server"] of _step is missing'),
        (STEP, STEP.removesuffix(", {}"), "_step should return (observations, rewards, info)"),
        (METRICS, '"refreshes": self.refreshes', 'the metric "refreshes" has shape'),
        (METRICS, '"misses": self.refreshes', '"misses", which is not among the metrics'),
        ("def _metrics", "def metric", "FreshnessSimulator does not define _metrics"),
        ("lower_is_better=True", "None", "cost is ranked, so its lower_is_better should be True or False"),
        ('"refreshes": Metric', '"score": Metric', 'a figure "score" of their own'),
        ('    "freshness",', '    "placement",', 'cannot register the family "placement": that name is built in'),
    ],
)
def test_a_faulty_family(old, new, message, capsys):
    assert message in refusal(capsys, "freshness.py", {old: new}, "freshness-v0")


@pytest.mark.parametrize(("ending", "message"), [("", "has shape"), (".sum(axis=2) * float('nan')", "holds NaN")])
def test_a_faulty_extra_cost(ending, message, capsys):
    errors = refusal(capsys, "energy.py", {".sum(axis=2)": ending}, "energy_cache-v0")
    assert f'"energy" of extra_costs {message}' in errors


def test_a_name_whose_extension_is_not_loaded_gets_that_advice(capsys):
    assert "--plugin" in run_command(capsys, "evaluate", "lru", "--task", "energy_cache-v0")[2]


@pytest.mark.trains
@pytest.mark.parametrize("name", ["ppo", "lru", "oracle"])
def test_a_method_cannot_take_a_built_in_name(name):
    with pytest.raises(InputError, match=f'annealed.py cannot register the method "{name}": that name is built in'):
        loaded("annealed.py", {"annealed_ppo": name})


def test_two_extensions_cannot_share_a_name_but_a_file_can_be_run_again():
    loaded("flash.py")
    loaded("flash.py", {"peak: float = 30.0": "peak: float = 7.0"})
    assert edgemarl.make_simulator("flash_cache-v0").scenario.demand_model.peak == 7
    with pytest.raises(InputError, match=r'other.py cannot register the demand "flash": flash.py has registered'):
        loaded("flash.py", to="other.py")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("default_rng(key)", "default_rng()", "two episodes with the same seed differ"),
        ("default_rng(key)", "default_rng(0)", "two seeds give the same episode"),
        ("[np.random.default_rng(key) for key in keys]", "[np.random.default_rng(keys)] * len(keys)", "of its batch"),
        ("high=self.slots", "high=1", '"age" of a server is outside the bounds'),
        ("self.simulator.stale}", "1 - self.simulator.stale}", "an oracle should know of all"),
    ],
)
def test_the_contract_names_what_a_family_breaks(old, new, message):
    loaded("freshness.py", {old: new})
    with pytest.raises(InputError, match=f"freshness-v0.*{message}"):
        check_family("freshness")
