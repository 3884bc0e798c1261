"""The three ways to load an extension, in new processes and in a study's workers."""

import json
import os
import subprocess
from pathlib import Path

import pytest

import edgemarl
from edgemarl.extend import InputError
from edgemarl.resources import PACKAGE
from edgemarl.studies.expansion import plan_study
from tests.extend.support import EXAMPLE, FILES, NO_ORACLE, saved
from tests.studies.support import start

pytestmark = pytest.mark.long

STUDY = 'format = 1\ntasks = ["freshness-v0"]\nmethods = ["periodic"]\nepisodes = 3\n'


def python(*arguments, path=()):
    env = {"PYTHONPATH": os.pathsep.join(map(str, [PACKAGE.parent, *path]))}
    with start(*arguments, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        out, errors = process.communicate()
    assert process.returncode == 0, errors
    return out, errors


def installed(**modules):
    """Returns a folder that looks like that of installed packages with these entry points."""
    (info := Path("site/mine-1.0.dist-info")).mkdir(parents=True)
    (info / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    lines = "".join(f"{name} = {module}\n" for name, module in modules.items())
    (info / "entry_points.txt").write_text(f"[edgemarl.plugins]\n{lines}")
    return info.parent.resolve()


def test_an_entry_point_is_found_and_a_broken_one_stops_nothing():
    site = installed(bad="broken", example="edgemarl_example")
    (site / "broken.py").write_text(FILES["energy.py"] + "import absent")
    out, errors = python("-m", "edgemarl", "tasks", path=[site, EXAMPLE])
    assert all(task in out for task in ("fed_cache-v0", "flash_cache-v0", "freshness-v0"))
    assert "energy_cache-v0" not in out
    assert '"bad" is left out, as importing broken failed: ModuleNotFoundError' in errors


def test_the_workers_of_a_script_import_what_it_imported():
    saved("freshness.py")
    Path("study.toml").write_text(STUDY)
    python("-c", "import edgemarl, freshness; edgemarl.run_study('study.toml', out='out', workers=2)")
    (row,) = edgemarl.read_results("out")
    assert 0 < row["score"] < 1


def test_a_study_of_a_family_without_an_oracle_reports_its_metrics():
    Path("study.toml").write_text(f'{STUDY}plugins = ["{saved("freshness.py", NO_ORACLE)}"]\nsweep.price = [1, 2]')
    out, _ = python("-m", "edgemarl", "study", "study.toml", "--out", "out", "--workers", 2)
    cheap, dear = edgemarl.read_results("out")
    assert (cheap["score"], dear["cost"] - cheap["cost"]) == (None, pytest.approx(4 * 16 / 100))
    assert "periodic" in out
    assert "freshness.py" in json.dumps(json.loads(Path("out/results.json").read_text())["cells"])


def test_editing_a_plugin_changes_only_the_cells_that_use_it():
    tasks = 'tasks = ["freshness-v0", "coop_cache_small-v0"]'
    Path("study.toml").write_text(f'format = 1\nplugins = ["freshness.py"]\n{tasks}\nmethods = ["random"]')
    saved("freshness.py")
    before = plan_study(Path("study.toml")).cells
    saved("freshness.py", {"cost = scenario.price": "cost = 2 * scenario.price"})
    after = plan_study(Path("study.toml")).cells
    assert [key == before[place] for place, key in after.items()] == [False, True]


def test_a_notebooks_cell_is_scored_without_a_hash_and_is_refused_in_a_study():
    exec(compile(FILES["freshness.py"], "<cell>", "exec"), {"__name__": "__main__"})
    assert edgemarl.evaluate("periodic", "freshness-v0", 2).extensions == {"__main__": None}
    Path("study.toml").write_text(STUDY)
    with pytest.raises(InputError, match="file"):
        edgemarl.run_study("study.toml", out="out")
