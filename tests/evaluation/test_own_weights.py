import hashlib
import json

import numpy as np
import pytest

import edgemarl
from edgemarl.errors import InputError
from edgemarl.scoring.statistics import run_interval
from tests.studies.conftest import not_drawing
from tests.studies.support import TASK, write
from tests.support import run_command

pytestmark = pytest.mark.long

CODE = """
        import numpy as np

        class Fixed:
            def __init__(self, weights):
                self.weights = weights

            def predict(self, observation, state=None, episode_start=None, deterministic=False):
                return np.tile(self.weights, (len(observation), 1)), state

        def load(path):
            return Fixed(np.load(path / "w.npy" if path.is_dir() else path))

        def make_policy(task, agent):
            return Fixed(np.eye(14)[2])

        def forgetful(path):
            pass
"""
POLICIES = ["mine.py:load@w@0.npy", "mine.py@w@1.npy", "mine.py:load@folder"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {"mine.py": CODE, "folder/note.txt": ""})
    for name, weights in zip(("w@0.npy", "w@1.npy", "folder/w.npy"), np.eye(14)[[2, 1, 0]], strict=True):
        np.save(name, weights)


def score(policy):
    return edgemarl.evaluate(policy, TASK, view="compact").score


def test_a_python_policy_acts_with_the_weights_that_it_is_given():
    assert score(POLICIES[0]) == score("mine.py:make_policy") != score(POLICIES[1])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("mine.py:load@absent.npy", "no weights at absent.npy"),
        ("mine.py:load@mine.txt", "no weights at mine.txt"),
        ("mine.py:load@folder/note.txt", "mine.py:load failed to load folder/note.txt"),
        ("mine.py:make_policy@w@0.npy", "cannot be called with the path of the weights alone"),
        ("mine.py:forgetful@w@0.npy", "returned nothing"),
        ("mine.py:load", "give them as mine.py:load@WEIGHTS"),
        ("w@0.npy", "file.py:load@w@0.npy"),
    ],
)
def test_weights_that_cannot_be_loaded_say_why(policy, message):
    with pytest.raises(InputError, match=message):
        score(policy)


def test_a_policy_of_the_wrong_shape_is_reminded_of_the_view():
    with pytest.raises(InputError, match="--view compact"):
        edgemarl.evaluate(POLICIES[0], TASK)


def test_trained_models_form_one_method_of_a_study_which_notices_new_weights():
    study = {"tasks": [TASK], "methods": ["mine"], "method": {"mine": {"policy": POLICIES, "view": "compact"}}}
    with not_drawing():
        (row,) = edgemarl.run_study(study, workers=2)
        scores = [score(policy) for policy in POLICIES]
        assert [row["runs"], row["score"]] == pytest.approx([3, np.mean(scores)])
        # The runs differ far more than the episodes do.
        assert (row["low"], row["high"]) == pytest.approx(run_interval(scores), abs=0.01)
        np.save("w@0.npy", np.eye(14)[1])
        edgemarl.run_study(study)
    runs = edgemarl.read_results("runs/studies/study", each_run=True)
    assert [(run["seed"], run["score"]) for run in runs] == [(0, scores[1]), (1, scores[1]), (2, scores[2])]


def test_an_entry_needs_the_steps_records_the_weights_and_shows_progress(tmp_path, capsys):
    command = ["submit", f"{tmp_path}/mine.py:load@{tmp_path}/w@0.npy", *POLICIES[1:], "--task", TASK, "--name", "mine"]
    command += ["--view", "compact"]
    assert "give the environment steps as --steps" in run_command(capsys, *command)[2]
    twice = run_command(capsys, "submit", POLICIES[1], *command[2:], "--steps", 10)
    assert "runs 1 and 2 have the same weights" in twice[2]

    status, _, err = run_command(capsys, *command, "--steps", 10)
    assert (status, err.splitlines()[:2]) == (0, ["evaluating run 1 of 3 ...", "repeating run 1 of 3 ..."])
    first = json.loads((tmp_path / f"leaderboard/entries/{TASK}/mine.json").read_text())["runs"][0]
    assert first["policy"] == "./mine.py:load@./w@0.npy"
    assert first["training"]["weights"] == [hashlib.sha256((tmp_path / "w@0.npy").read_bytes()).hexdigest()]


def test_two_projects_each_import_their_own_module_of_one_name(tmp_path):
    policy = "from shared_name import NUMBER\nmake_policy = lambda task, agent: NUMBER"
    for number in (1, 2):
        write(tmp_path / f"project{number}", {"policy.py": policy, "shared_name.py": f"NUMBER = {number}"})
    assert [edgemarl.load_policy(f"project{number}/policy.py", TASK)(None, "") for number in (1, 2, 1)] == [1, 2, 1]
