"""Whatever is changed in a task, a study or an entry, the file works or gives a message that names it."""

import copy
import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.leaderboard.store import read_entry
from edgemarl.resources import shipped
from edgemarl.studies.expansion import plan_study
from tests.support import random_actions

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("error::RuntimeWarning")]

SAMPLES = Path(__file__).parent / "formats/1"
REMOVED = object()
NUMBERS = [-1, 0, 1, 2, 0.5, 1e-300, 1e300, 10**12, 2**63, 10**400, math.inf, math.nan]
TEXTS = ["", " ", "1", "20%", "1e400%", "nan", "1GB", "~no-such-user/x", ".", "a\0b", "x" * 5000, "lru", "é.toml"]
SCALARS = st.sampled_from([*NUMBERS, *TEXTS, True])
VALUES = (
    SCALARS
    | st.just(REMOVED)
    | st.lists(SCALARS | st.lists(SCALARS, max_size=3), max_size=3)
    | st.dictionaries(st.sampled_from(["", "id", "seed", "self"]), SCALARS, max_size=2)
)


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def write_toml(path, table):
    path.write_text("".join(f"{key} = {as_toml(value)}\n" for key, value in table.items()))
    return path


def places(value):
    """The keys that lead to each part of a document. Two items stand for a whole list."""
    keys = value if isinstance(value, dict) else range(min(len(value), 2)) if isinstance(value, list) else []
    return [place for key in keys for place in [(key,), *((key, *rest) for rest in places(value[key]))]]


def changed(table, place, value):
    table = inner = copy.deepcopy(table)
    for key in place[:-1]:
        inner = inner[key]
    if value is not REMOVED:
        inner[place[-1]] = value
    elif isinstance(inner, list) or place[-1] in inner:
        del inner[place[-1]]
    return table


def damaged(table, more_places=()):
    return st.builds(changed, st.just(table), st.sampled_from([*places(table), *more_places]), VALUES)


def small_task(name, **changes):
    table = tomllib.loads((shipped("tasks") / f"{name}.toml").read_text())
    table["scenario"] |= changes
    return table, [("scenario", key) for key in type(load_task(name).scenario).model_fields]


TASKS = [
    small_task("fed_cache_drift-v0", files=80, capacity=5),
    small_task("transient_cache-v0", catalogue=str(shipped("tasks") / "transient-catalogue.csv")),
    small_task("server_select-v0", files=50, steps=20),
    small_task("vehicular_cache-v0", vehicles=16, slots=5),
    small_task("trend_cache-v0", files=30, sizes=[1, 3], shuffle=True),
    small_task("server_select_uneven-v0", files=50, steps=20),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    (folder / "task.toml").write_bytes((SAMPLES / "task.toml").read_bytes())
    return folder


def assert_names(error, path):
    """A message names the file, or the data that it refers to, and fits on a screen."""
    assert str(path.parent) in str(error) or any(word in str(error) for word in ("transient-catalogue.csv", "columns:"))
    assert len(str(error)) < 1000


@pytest.mark.parametrize("sample", TASKS, ids=lambda sample: sample[0]["title"][:20])
@settings(max_examples=150)
@given(data=st.data())
def test_damaged_task_runs_within_its_spaces_or_gives_a_message(folder, sample, data):
    path = write_toml(folder / "damaged.toml", data.draw(damaged(*sample)))
    try:
        simulator = load_task(path).simulator()
    except InputError as error:
        return assert_names(error, path)
    simulator.reset([0])
    step = simulator.step(random_actions(simulator, np.random.default_rng(0)))
    for name, kind in simulator.agent_types.items():
        assert all(kind.observation_space.contains(row) for row in step.observations[name][0])
        assert np.isfinite(step.observations[name]).all()
        assert np.isfinite(step.rewards[name]).all()
    return None


@settings(max_examples=300)
@given(table=damaged(tomllib.loads((SAMPLES / "study.toml").read_text()), [("seeds",), ("steps",), ("methods",)]))
def test_damaged_study_has_jobs_or_gives_a_message(folder, table):
    path = write_toml(folder / "study.toml", table)
    try:
        assert plan_study(path).jobs
    except InputError as error:
        assert_names(error, path)


ENTRY = json.loads((SAMPLES / "entry.json").read_text())


@settings(max_examples=300)
@given(table=damaged(ENTRY))
def test_damaged_entry_keeps_its_score_or_gives_a_message(folder, table):
    path = folder / "entry.json"
    path.write_text(json.dumps(table))
    try:
        assert read_entry(path).score == ENTRY["score"]
    except InputError as error:
        assert_names(error, path)
