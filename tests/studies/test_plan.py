import shutil
from pathlib import Path
from unittest import mock

import pytest

from edgemarl import list_tasks, resources
from edgemarl.errors import InputError
from edgemarl.scoring.references import read_references
from edgemarl.studies import inputs
from edgemarl.studies.expansion import plan_study
from edgemarl.studies.file import read_study
from edgemarl.studies.plan import Place
from tests.studies.support import PROJECT, SMALL, TASK, write
from tests.support import run_command

SETTING = f"{TASK} slots=20"


def planned(folder, text):
    return plan_study(write(folder, {"study.toml": text}))


def keys(path):
    return {(place.method, place.seed): key for place, key in plan_study(path).cells.items()}


def test_grid_is_the_product_and_only_trained_methods_take_seeds(tmp_path):
    plan = planned(tmp_path, SMALL + 'methods = ["lru", "ppo"]\nsweep = { capacity = [2, 4], rent = [0, 0.5] }')
    assert plan.grids[0].settings == [f"{TASK} capacity={c} rent={r} slots=20" for c in (2, 4) for r in (0, 0.5)]
    assert [place[1:] for place in plan.cells] == [("lru", None), ("ppo", 0), ("ppo", 1), ("ppo", 2)] * 4
    assert plan.tasks[plan.grids[0].settings[2]].scenario.capacity == 4


def test_references_are_one_pair_of_jobs_a_setting_shared_with_listed_methods(tmp_path):
    plan = planned(tmp_path, SMALL + 'methods = ["lru", "lfu", "oracle", "ppo"]')
    assert [job.policy for job in plan.jobs.values()] == ["random", "oracle", "lru", "lfu", None, None, None]
    assert plan.cells[Place(SETTING, "oracle", None)] == plan.references[SETTING]["oracle"]


def test_official_setting_takes_the_published_reference_scores(tmp_path):
    plan = planned(tmp_path, f'format = 1\ntasks = ["{TASK}"]\nmethods = ["lru"]')
    assert plan.references[TASK].anchors == read_references(TASK).anchors
    assert len(plan.jobs) == 1


def test_a_suite_stands_for_its_tasks_and_a_grids_own_tasks_replace_it(tmp_path):
    grids = f'[[grid]]\n[[grid]]\ntasks = ["{TASK}"]\n[[grid]]\nsuite = "challenge"\ntasks = ["{TASK}"]'
    study = read_study(write(tmp_path, {"study.toml": f'format = 1\nsuite = "papers"\nmethods = ["lru"]\n{grids}'}))
    assert [grid.tasks for grid in study.grids()] == [list_tasks("papers"), [TASK], [*list_tasks("challenge"), TASK]]
    with pytest.raises(InputError, match='unknown suite "paper"; did you mean "papers"'):
        planned(tmp_path, 'format = 1\nsuite = "paper"\nmethods = ["lru"]')


def test_grids_inherit_from_the_top_and_share_equal_cells(tmp_path):
    grids = 'methods = ["ppo"]\nsteps = 1e3\n[[grid]]\nseeds = 1\n[[grid]]\nseeds = [0, 7]\nmethods = ["ppo", "long"]\n'
    method = '[method.long]\ntrain = "ppo:tuned"\nsteps = 2000\narguments.gamma = 0.9\nsettings.reward = "team"'
    plan = planned(tmp_path, SMALL + grids + method)
    assert [place[1:] for place in plan.cells] == [("ppo", 0), ("ppo", 7), ("long", 0), ("long", 7)]
    short, long = (plan.jobs[plan.cells[Place(SETTING, name, 7)]].settings for name in ("ppo", "long"))
    assert (short.steps, long.steps, long.reward) == (1000, 2000, "team")
    assert long.arguments == short.arguments | {"gamma": 0.9}


def test_a_method_can_differ_by_task_under_one_label(tmp_path):
    text = f"""
        format = 1
        tasks = ["{TASK}", "transient_cache-v0"]
        methods = ["narrow", "rule"]
        steps = 500

        [method.narrow]
        train = "ppo"
        arguments = {{ gamma = 0.7, policy_kwargs = {{ net_arch = [8], ortho_init = false }} }}
        tasks.transient_cache-v0 = {{ steps = 900, arguments.policy_kwargs.net_arch = [4] }}

        [method.rule.tasks]
        {TASK}.policy = "lfu"
        transient_cache-v0.policy = "always_admit"
    """
    plan = planned(tmp_path, text)
    small, transient = (plan.jobs[plan.cells[Place(task, "narrow", 0)]].settings for task in plan.tasks)
    assert (small.steps, small.arguments["policy_kwargs"]["net_arch"]) == (500, [8])
    assert (transient.steps, transient.arguments["gamma"]) == (900, 0.7)
    assert transient.arguments["policy_kwargs"] == {"net_arch": [4], "ortho_init": False}
    assert [plan.jobs[plan.cells[Place(task, "rule", None)]].policy for task in plan.tasks] == ["lfu", "always_admit"]


@pytest.mark.parametrize(
    ("name", "old", "new", "changed"),
    [
        ("study/code/mine.py", "scale * np", "3 * np", {"mine", "drawn"}),
        ("study/code/helper.py", "self.bias +", "self.bias -", {"mine", "drawn"}),
        ("study/bias.txt", "1 1 1", "1 1 0", {"mine"}),
        ("study/study.toml", "scale = 2.0", "scale = 3.0", {"drawn"}),
        ("study/study.toml", "n_epochs = 1", "n_epochs = 2", {"small ppo"}),
        ("study/study.toml", "steps = 256", "steps = 512", {"small ppo"}),
        ("study/study.toml", "episodes = 2", "episodes = 3", {"mine", "drawn", "small ppo"}),
        ("study/study.toml", "episodes = 2", 'episodes = 2\nsplit = "train"', {"mine", "drawn", "small ppo"}),
        ("study/study.toml", '"Own"', '"Renamed" # and a comment', set()),
        ("study/tasks/log.toml", "cloud_price = 10", "cloud_price = 9", {"mine", "drawn", "small ppo"}),
        ("data/log.csv", "id\n", "id\n9\n", {"mine", "drawn", "small ppo"}),
    ],
)
def test_an_edit_changes_the_keys_of_just_the_cells_that_it_decides(project, tmp_path, name, old, new, changed):
    before = keys(project)
    assert old in PROJECT[name]
    write(tmp_path, {name: PROJECT[name].replace(old, new)})
    assert {method for (method, seed), key in keys(project).items() if key != before[method, seed]} == changed


def test_keys_survive_moving_the_project_and_renaming_a_method(project, tmp_path):
    moved = write(tmp_path / "moved", {name: text.replace("drawn", "other") for name, text in PROJECT.items()})
    assert list(keys(moved).values()) == list(keys(project).values())


def test_imports_are_followed_into_packages(tmp_path):
    files = {
        "mine.py": "import json, kit.a\ndef make_policy():\n    from late import x",
        "late.py": "x = 1",
        "kit/__init__.py": "",
        "kit/a.py": "from . import b\nfrom .deep.c import *",
        "kit/b.py": "import mine",
        "kit/deep/c.py": "",
    }
    write(tmp_path, files | {"unused.py": "", "kit/unused.py": ""})
    assert list(planned(tmp_path, SMALL + 'methods = ["mine.py"]').jobs.values())[-1].inputs.keys() == files.keys()


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        ("core/policies/heuristic.py", {"lru", "ppo"}),
        ("families/placement/__init__.py", {"lru", "ppo"}),
        ("algorithms/__init__.py", {"ppo"}),
        ("training/trainer.py", {"ppo"}),
        ("studies/report.py", set()),
    ],
)
def test_editing_edgemarl_changes_the_keys_of_just_the_cells_that_run_that_code(tmp_path, monkeypatch, name, changed):
    package = shutil.copytree(resources.PACKAGE, tmp_path / "edgemarl", ignore=shutil.ignore_patterns("__pycache__"))

    def digest_of_the_copy(*parts):
        with mock.patch.object(resources, "PACKAGE", package):
            return resources.code_digest.__wrapped__(*parts)

    monkeypatch.setattr(inputs, "code_digest", digest_of_the_copy)
    study = write(tmp_path, {"study.toml": SMALL + 'methods = ["lru", "ppo"]'})
    before = keys(study)
    (package / name).write_bytes((package / name).read_bytes() + b"# A comment.\n")
    assert {method for (method, seed), key in keys(study).items() if key != before[method, seed]} == changed


@pytest.mark.long
def test_a_trained_run_can_be_a_policy(reference, project):
    run = shutil.copytree(next(reference.glob("cells/*/run/run.json")).parent, project.parent / "trained")
    study = write(project.parent, {"again.toml": 'format = 1\ntasks = ["tasks/log.toml"]\nmethods = ["trained"]'})
    before = keys(study)
    (run / "weights.safetensors").write_bytes(b"other")
    assert keys(study) != before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", '"methods" is missing or empty'),
        ('method = ["lru"]', "method is .* dictionary"),
        ('methods = "lru"', "methods is 'lru', but it should be a valid list"),
        ('methods = ["lru", "lru"]', '"methods" has "lru" twice'),
        ('methods = ["lru", "LRU"]\n[method.LRU]\npolicy = "lfu"', '"methods" has "lru" twice'),
        ('methods = ["a"]\n[method.a.tasks.coop_cache_small]\npolicy = "lru"', f'did you mean "{TASK}"'),
        (f'methods = ["a"]\n[method.a.tasks.{TASK}]\nsteps = 5', f'"a" on {TASK} needs one of'),
        (f'methods = ["a"]\n[method.a.tasks.{TASK}]\nstep = 5', 'unknown method key "step"'),
        ('methods = ["lur"]', 'did you mean "lru"'),
        ('methods = ["mien"]\n[method.mine]\npolicy = "lru"', 'did you mean "mine"'),
        ('methods = [""]', "unknown .* method"),
        ('methods = ["ppo:best"]', 'unknown ppo preset "best"'),
        ('methods = ["absent.py"]', "absent.py: no such file"),
        ('methods = ["runs/absent"]', "there is no policy at runs/absent"),
        ('methods = ["broken.py"]', "broken.py is not valid Python.*line 1"),
        ('methods = ["ppo"]\nsteps = 1e9', "caps training at"),
        ('methods = ["ppo"]\nseeds = 0', "seeds is 0"),
        ('methods = ["ppo"]\nseeds = true', "seeds is True"),
        ('methods = ["ppo"]\nseeds = [1, 1]', '"seeds" has 1 twice'),
        ('methods = ["ppo"]\nseeds = [-1]', "seeds.0 is -1"),
        ('methods = ["ppo"]\nseed = 3', 'did you mean "seeds"'),
        ('methods = ["lru"]\nsweep.capacity = 3', "sweep.capacity is 3"),
        ('methods = ["lru"]\nsweep.capacity = []', '"sweep.capacity" is missing or empty'),
        ('methods = ["lru"]\nsweep.capacity = [2, 2.0]', "has 2 twice"),
        ('methods = ["lru"]\nsweep.capacty = [2]', 'did you mean "capacity"'),
        ('methods = ["lru"]\nsweep.slots = [30]', "both overrides and sweep"),
        ('methods = ["lru"]\nsweep.rent = [inf]', "cannot hold dates, times, inf or nan"),
        (f'methods = ["lru"]\nseeds = 1000\nsweep.users = {list(range(1, 200))}', "more than 100,000 cells"),
        ('[method.a]\npolicy = "lru"\nmethods = ["a"]', "must come before the first table"),
        ('[[grid]]\nmethods = ["lru"]\nsplit = "train"', "must come before the first table"),
        ('methods = ["a"]\n[method.a]\nsteps = 5', 'method "a".*one of "policy", "train" and "online"'),
        ('methods = ["a"]\n[method.a]\npolicy = "lru"\nsteps = 5', "is not trained"),
        ('methods = ["a"]\n[method.a]\ntrain = "ppo"\nsettings.steps = 5', 'beside "train"'),
        ('methods = ["a"]\n[method.a]\ntrain = "ppo"\nsettings.n_env = 5', 'did you mean "n_envs"'),
        ('methods = ["a"]\n[method.a]\npolicy = "lru"\nfiles = ["absent"]', "absent: no such file"),
        ('methods = ["ppo"]\n[[grid]]\nsteps = 10\n[[grid]]\nsteps = 20', "grid 2: .*give one another label"),
        ('methods = ["lru"]\n[[grid]]\nname = "a"\n[[grid]]\nname = "A"', 'grids has "a" twice'),
    ],
)
def test_a_faulty_study_is_refused_with_its_file_and_the_cause(tmp_path, text, message):
    write(tmp_path, {"broken.py": "def"})
    with pytest.raises(InputError, match=f"study.toml.*{message}"):
        planned(tmp_path, SMALL + text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows_is_the_same_study(tmp_path, encoding):
    text = SMALL + 'name = "Café"\nmethods = ["lru"]\n'
    clean = planned(tmp_path, text)
    (tmp_path / "saved.toml").write_text(text, encoding=encoding, newline="\r\n")
    saved = plan_study(tmp_path / "saved.toml")
    assert (saved.study.name, saved.cells) == ("Café", clean.cells)


@pytest.mark.trains
def test_dry_run_lists_the_example_and_writes_nothing(capsys, tmp_path):
    example = Path(__file__).parents[2] / "examples/study.toml"
    status, out, _ = run_command(capsys, "study", example, "--dry-run", "--out", tmp_path / "out")
    assert (status, out.count("to do")) == (0, 3 * (2 + 3 + 2 * 3))
    assert not (tmp_path / "out").exists()


@pytest.mark.trains
def test_dry_run_finds_an_argument_that_the_algorithm_refuses(capsys, tmp_path):
    study = write(tmp_path, {"study.toml": SMALL + 'methods = ["a"]\n[method.a]\ntrain = "ppo"\narguments.gama = 0'})
    status, _, err = run_command(capsys, "study", study, "--dry-run", "--out", tmp_path / "out")
    assert status == 2
    assert f'method "a" on {SETTING}: unknown PPO argument "gama"; did you mean "gamma"?' in err
