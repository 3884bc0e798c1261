"""A user's training function: what it is given, what is recorded of it, and what becomes of its policy."""

import copy
import json
import math
import multiprocessing
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.data.documents import read_json
from edgemarl.errors import InputError
from edgemarl.leaderboard.provenance import recorded_training
from edgemarl.studies import running
from edgemarl.studies.custom import TrainingCell
from edgemarl.studies.jobs import Job, read_outcome
from edgemarl.studies.results import read_results
from tests.studies.conftest import not_drawing
from tests.studies.support import SMALL, TASK, start, write
from tests.support import run_command

pytestmark = pytest.mark.long

FILES = {
    "study.toml": f"""
        format = 1
        tasks = ["{TASK}"]
        seeds = [4]
        methods = ["loop", "stock", "locked"]
        method.loop = {{ train = "mine.py:loop", steps = 1000 }}
        method.stock = {{ train = "mine.py:stock" }}
        method.locked = {{ train = "test.py" }}
    """,
    "parts.py": """
        import numpy as np

        class Weights:
            def __init__(self, weights):
                self.weights = weights

            def predict(self, observation, state=None, episode_start=None, deterministic=False):
                return self.weights + 0.1 * np.random.rand(len(observation), 14), state
    """,
    "mine.py": """
        import multiprocessing
        import pickle

        import numpy as np

        class Note:
            text = "mine"

        def double(number):
            return 2 * number

        def loop(cell):
            from parts import Weights

            env = cell.make_env(view="compact")
            for step in range(cell.steps):
                if not env.agents:
                    env.reset()
                env.step({agent: env.action_space(agent).sample() for agent in env.agents})
                cell.log({"loss": 1 / (1 + step)})
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                cell.log({"doubled": pool.apply_async(double, [21]).get(120)})
            (cell.folder / "note.pickle").write_bytes(pickle.dumps(Note()))
            policy = Weights(np.eye(14)[2])
            return lambda task, agent: policy

        def stock(cell):
            import torch
            from stable_baselines3 import PPO

            global Bent

            class Bent(torch.nn.Tanh):
                pass

            env = cell.make_vec_env(2, view="compact")
            model = PPO("MlpPolicy", env, n_steps=16, batch_size=32, policy_kwargs={"activation_fn": Bent}).learn(32)
            model.save(cell.folder / "model")
            return model
    """,
    # The standard library has a module of this name.
    "test.py": """
        import multiprocessing
        import threading

        import numpy as np

        class Locked:
            def __init__(self):
                self.lock = threading.Lock()

            def predict(self, observation, state=None, episode_start=None, deterministic=False):
                return observation[:, : observation.shape[1] // 3], state

        def double(number):
            return 2 * number

        def train(cell):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                cell.log({"doubled": pool.apply_async(double, [4]).get(120)})
            return Locked()
    """,
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The study's folder, moved away from the user's files."""
    pytest.importorskip("stable_baselines3")
    root = tmp_path_factory.mktemp("own")
    with not_drawing():
        edgemarl.run_study(write(root / "project", FILES), root / "project/out", workers=2)
    (root / "project").rename(root / "elsewhere")
    return shutil.move(root / "elsewhere/out", root / "out")


@pytest.fixture(scope="module")
def cells(study):
    results = read_results(study / "results.json")
    assert results.failures == []
    return {cell.method: cell for cell in results.cells}


def saved(study, method):
    return study / f"policies/{method}/{TASK}/seed-4.zip"


def test_an_own_loop_has_steps_a_learning_curve_and_its_logged_numbers(study, cells):
    training, length = cells["loop"].training, load_task(TASK).simulator().episode_steps
    assert training.steps == 1000
    assert [point["steps"] for point in training.curve] == list(range(length, 1001, length))
    assert training.statistics["loss"] == 1 / 1000
    assert training.logged["loss"][0] == {"steps": 10, "loss": pytest.approx(np.mean(1 / np.arange(1, 11)))}
    assert "training_loss" in (study / "results.csv").read_text()
    assert cells["loop"].result.view == "compact"


def test_a_spawned_process_finds_the_users_functions_whatever_the_file_is_called(cells):
    assert [cells[name].training.statistics["doubled"] for name in ("loop", "locked")] == [42, 8]


@pytest.mark.parametrize("method", ["loop", "stock"])
def test_the_saved_policy_scores_as_its_cell_did_without_the_users_files(study, cells, method):
    np.random.seed(0)  # noqa: NPY002
    result = edgemarl.evaluate(saved(study, method), TASK)
    assert (result.metrics, result.view) == (cells[method].result.metrics, "compact")


def test_an_sb3_model_with_a_class_of_the_users_loads_without_their_file(study, cells):
    assert edgemarl.evaluate(study / cells["stock"].folder / "run/model.zip", TASK).score == cells["stock"].result.score


def test_a_plain_pickle_loads_beside_the_users_file(study, cells):
    path = study / cells["loop"].folder / "run/note.pickle"
    code = f"import pickle; assert pickle.load(open({str(path)!r}, 'rb')).text == 'mine'"
    assert start("-c", code, cwd=study.parent / "elsewhere").wait() == 0


def test_an_entry_gets_the_steps_seed_and_curve_of_a_saved_policy(study, cells):
    training = recorded_training(str(saved(study, "loop")), load_task(TASK))
    assert (training.steps, training.seed, len(training.weights)) == (1000, 4, 1)
    assert training.curve.values[0] == pytest.approx(cells["loop"].training.curve[0]["cost"], rel=1e-4)


@pytest.mark.parametrize("part", ["", "run"])
def test_a_folder_never_runs_code_and_names_the_file_that_does(study, cells, part):
    with pytest.raises(InputError, match="give the file itself") as refusal:
        edgemarl.load_policy(study / cells["loop"].folder / part, TASK)
    assert Path(str(refusal.value).rpartition(": ")[2]) == study / cells["loop"].folder / "policy.zip"


def test_a_function_that_passes_its_budget_is_pointed_out(study, cells):
    job, outcome = read_json(study / cells["loop"].folder / "job.json"), read_outcome(study / cells["loop"].folder)
    assert list(running._remarks(Job(**job), outcome)) == []
    job["function"]["steps"] = 500
    assert list(running._remarks(Job(**job), outcome)) == ["it took 1,000 steps, with a budget of 500"]


def test_a_policy_that_cannot_be_pickled_is_still_scored(study, cells):
    outcome = json.loads((study / cells["locked"].folder / "outcome.json").read_text())
    assert "cannot pickle '_thread.lock'" in outcome["unsaved"]
    policies = {row["method"]: row["policy"] for row in edgemarl.read_results(study, each_run=True)}
    assert policies == {"loop": str(saved(study, "loop")), "stock": str(saved(study, "stock")), "locked": None}


@pytest.mark.parametrize(
    ("changes", "pickled", "message"),
    [
        ({"versions": {"python": "2.7.18"}}, None, "code that Python 2.7 compiled"),
        ({"format": 2}, None, "format 2 is newer"),
        ({}, b"cut", "cannot be loaded"),
    ],
)
def test_an_archive_that_cannot_be_used_says_why(study, tmp_path, changes, pickled, message):
    with zipfile.ZipFile(saved(study, "loop")) as old, zipfile.ZipFile(tmp_path / "new.zip", "w") as new:
        new.writestr("edgemarl-policy.json", json.dumps(json.loads(old.read("edgemarl-policy.json")) | changes))
        new.writestr("policy.pickle", pickled or old.read("policy.pickle"))
    with pytest.raises(InputError, match=message):
        edgemarl.load_policy(tmp_path / "new.zip", TASK)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("arguments = { rate = 1, nosie = 1 }", 'unknown argument "nosie"; did you mean "noise"'),
        ("sweep = { rate = [1], nosie = [1, 2] }", 'unknown argument "nosie"; did you mean "noise"'),
        ("", "missing a required argument: 'rate'"),
    ],
)
def test_a_dry_run_finds_arguments_that_a_function_does_not_take(tmp_path, capsys, method, message):
    text = f'{SMALL}methods = ["m"]\n[method.m]\ntrain = "m.py"\n{method}'
    path = write(tmp_path, {"study.toml": text, "m.py": "def train(cell, rate, *, noise=0): 1 / 0"})
    status, _, err = run_command(capsys, "study", path, "--dry-run")
    assert (status, message in err) == (2, True)


def new_cell(folder, seed=0):
    return TrainingCell(load_task(TASK, {"slots": 5}), seed, 100, folder)


def episode(env):
    env.reset()
    while env.agents:
        *_, infos = env.step({agent: env.action_space(agent).sample() for agent in env.agents})
    return infos["server_0"]["metrics"]


def test_a_cells_episodes_repeat_and_differ_by_seed_and_by_environment(tmp_path):
    cell = new_cell(tmp_path)
    first, second = episode(cell.make_env()), episode(cell.make_env())
    assert first == episode(new_cell(tmp_path).make_env())
    assert first not in (second, episode(new_cell(tmp_path, seed=1).make_env()))


def test_copies_of_an_environment_count_too(tmp_path):
    cell = new_cell(tmp_path)
    env = cell.make_env()
    metrics = [episode(env), episode(copy.deepcopy(env))]
    assert cell._summary(0).curve == [{"steps": 5} | metrics[0], {"steps": 10} | metrics[1]]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="forks")
def test_steps_in_another_process_make_the_count_unknown_rather_than_too_low(tmp_path):
    cell = new_cell(tmp_path)
    episode(env := cell.make_env())
    cell.log({"loss": 1})
    child = multiprocessing.get_context("fork").Process(target=episode, args=[env])
    child.start()
    child.join()
    assert (child.exitcode, cell._summary(0).steps, cell._summary(0).curve) == (0, None, [])


def test_logged_steps_and_costs_make_the_curve_of_a_loop_with_its_own_simulator(tmp_path):
    cell = new_cell(tmp_path)
    cell.log({"cost": np.float32(3), "loss": 1}, steps=40)
    cell.log({"cost": np.array([2.0]), "loss": math.nan}, steps=np.int64(80))
    with pytest.warns(UserWarning, match='nan or inf for "loss"'):
        summary = cell._summary(0)
    assert (summary.steps, summary.curve) == (80, [{"steps": 40, "cost": 3}, {"steps": 80, "cost": 2}])
    assert (summary.statistics, summary.logged["loss"]) == ({"cost": 2}, [{"steps": 40, "loss": 1}])


@pytest.mark.parametrize("numbers", [0.5, {"steps": 1}, {1: 1}, {"loss": "low"}, {"loss": np.ones(2)}, {"loss": None}])
def test_log_refuses_what_is_not_a_named_number(tmp_path, numbers):
    with pytest.raises(InputError, match=r"cell\.log"):
        new_cell(tmp_path).log(numbers)


def test_a_rule_that_a_function_returns_beside_its_model_stays_outside_the_view(tmp_path):
    code = """
        def train(cell):
            return {"rsu": "random", "vehicle": "lru"}
    """
    study = 'format = 1\ntasks = ["vehicular_cache-v0"]\nmethods = ["a"]\nseeds = 1\nepisodes = 2\n'
    study += "overrides.slots = 5\n"
    path = write(tmp_path, {"study.toml": study + 'method.a = { train = "a.py", view = "compact" }', "a.py": code})
    with not_drawing():
        edgemarl.run_study(path, tmp_path / "out", workers=1)
    (cell,) = read_results(tmp_path / "out/results.json").cells
    saved = edgemarl.evaluate(tmp_path / "out" / cell.folder / "policy.zip", "vehicular_cache-v0", 2, slots=5)
    assert (saved.metrics, saved.view) == (cell.result.metrics, "compact")
