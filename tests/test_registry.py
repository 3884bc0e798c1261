import subprocess
import sys

import pytest

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.errors import InputError
from edgemarl.resources import shipped

SMALL = (shipped("tasks") / "coop_cache_small-v0.toml").read_text()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: edgemarl.make_env("fedcache-v0"), 'unknown task "fedcache-v0"; did you mean "fed_cache-v0"'),
        (lambda: edgemarl.make_env("fed_cache-v0", capacty=3), 'override "capacty"; did you mean "capacity"'),
        (lambda: edgemarl.make_env("fed_cache-v0", split="valid"), 'did you mean "validation"'),
        (lambda: edgemarl.make_env("fed_cache-v0", reward="teams"), 'did you mean "team"'),
        (lambda: edgemarl.make_env("fed_cache-v0", render_mode="rgb"), 'unknown render_mode "rgb"'),
        (lambda: edgemarl.make_env(None), "a task is an id or the path"),
        (lambda: edgemarl.make_env("absent.toml"), r"absent\.toml"),
        (lambda: edgemarl.make_env("fed_cache-v0").reset(seed=-1), "a seed is -1"),
        (lambda: edgemarl.make_env("fed_cache-v0").step({"server_2": 0}), "server_2 acted before the episode began"),
        (lambda: edgemarl.make_simulator("fed_cache-v0", 0), "n_envs is 0"),
        (lambda: edgemarl.make_simulator("fed_cache-v0", 10**9), "over 4 GiB"),
        (lambda: edgemarl.make_simulator("fed_cache-v0", 2).reset(5), "a list of 2 seeds"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_copy_of_a_task_file_saved_on_windows_is_the_same_task(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_bytes(SMALL.replace("\n", "\r\n").encode(encoding))
    assert load_task(path).fingerprint == load_task("coop_cache_small-v0").fingerprint
    assert not load_task(path).standard


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "format 2 is newer"),
        ("format = 1", "", '"format" is missing'),
        ('"placement"', '"placment"', 'did you mean "placement"'),
        ("capacity = 3", "capasity = 3", 'unknown key "capasity"; did you mean "capacity"'),
        ("capacity = 3", "", '"capacity" is missing'),
        ("capacity = 3", 'capacity = "3"', "capacity is '3'"),
        ("[scenario]", "[scenarios]", 'did you mean "scenario"'),
        ("max_steps", "steps", 'unknown key "training.steps"'),
    ],
)
def test_faults_in_a_task_file_are_named(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(SMALL.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_task(tmp_path / "mine.toml")


def test_fingerprint_follows_the_dynamics():
    changes = [{}, {"rent": 0.06}, {"slots": 399}, {"successors": [5, 4]}]
    assert len({load_task("coop_cache_small-v0", change).fingerprint for change in changes}) == len(changes)


def test_stepping_an_environment_loads_no_heavy_library():
    code = "import sys, edgemarl; edgemarl.make_env('fed_cache-v0').reset(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "edgemarl" in loaded
    assert not {"torch", "matplotlib", "duckdb", "pooch", "stable_baselines3"} & set(loaded)
