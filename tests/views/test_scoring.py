"""Policies in a view, through `evaluate`, the command line, the leaderboard and studies."""

import json

import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import edgemarl
from edgemarl.algorithms import TwoPhaseDQN
from edgemarl.errors import InputError
from tests.support import run_command

pytestmark = pytest.mark.long

TASK = "coop_cache_small-v0"
MINE = """
import numpy as np

class Steady:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert observation.shape[1] == 15
        return np.tile(np.eye(14)[2], (len(observation), 1)), None

def make_policy(task, agent):
    assert task.action_space(agent).shape == (14,)
    return Steady()

def train(cell):
    assert cell.make_vec_env().observation_space.shape == (15,)
    return make_policy
"""


@pytest.fixture(autouse=True)
def _with_mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)


def trained(seed=0, env=None):
    env = env or edgemarl.make_vec_env(TASK, 2, view="compact")
    return PPO("MlpPolicy", env, seed=seed, n_steps=16, batch_size=32, n_epochs=1, learning_rate=0.01).learn(128)


def costs(policy, task=TASK, **options):
    result = edgemarl.evaluate(policy, task, 2, "validation", **options)
    return result.view, result.metrics["cost"].episodes


def test_a_models_view_is_recognised_live_and_saved_and_it_carries_over_to_another_task():
    model = trained(env=VecNormalize(edgemarl.make_vec_env(TASK, 2, view="compact")))
    model.save("model.zip")
    model.get_vec_normalize_env().save("model_vecnormalize.pkl")
    assert costs(model) == costs("model.zip") == costs(model, view="compact")
    assert costs(model)[0] == costs(model, "trend_cache-v0", slots=10)[0] == "compact"


def test_a_model_of_the_task_itself_has_no_view_and_does_not_fit_one():
    model = trained(env=edgemarl.make_vec_env(TASK, 2))
    assert costs(model)[0] is None
    with pytest.raises(InputError, match=r"shapes \(30,\) and \(10,\), but server_0 .* has \(15,\) and \(14,\)"):
        costs(model, view="compact")


def test_random_takes_random_actions_in_the_view_and_other_heuristics_ignore_it():
    assert costs("random", view="compact")[0] == "compact"
    assert costs("random", view="compact")[1] != costs("random")[1]
    assert costs("lru", view="compact") == costs("lru")


def test_a_centralised_policy_acts_in_the_view_as_its_agents_would_alone():
    class Joint(edgemarl.CentralPolicy):
        def controller(self, task):
            return self

        def act(self, observations, info):
            return {"server": np.tile(np.eye(14)[2], (*observations["server"].shape[:2], 1))}

    assert costs(Joint(), view="compact") == costs("mine.py", view="compact")
    assert edgemarl.evaluate(Joint(), TASK, 2, view="compact").centralised


def test_a_papers_method_refuses_a_view():
    with pytest.raises(InputError, match='leave out view="compact"'):
        TwoPhaseDQN("MlpPolicy", edgemarl.make_vec_env(TASK, view="compact"))


def test_the_commands_train_score_and_draw_in_a_view(capsys):
    arguments = ["--steps", 1024, "--out", "run", "--view", "compact"]
    assert run_command(capsys, "train", "ppo", "--task", TASK, *arguments)[0] == 0
    assert "run in the compact view on" in run_command(capsys, "evaluate", "run", "--task", TASK)[1]
    assert run_command(capsys, "render", "mine.py", "--task", TASK, "--view", "compact", "--out", "a.png")[0] == 0
    assert "name it as sac:compact" in run_command(capsys, "train", "sac", "--task", TASK)[2]


def test_an_entry_records_the_view_of_its_archives_and_cannot_deny_it(capsys, tmp_path):
    archives = [f"{seed}.zip" for seed in range(3)]
    for seed, name in enumerate(archives):
        trained(seed).save(name)
    assert run_command(capsys, "submit", *archives, "--task", TASK, "--name", "mine")[0] == 0
    (path,) = tmp_path.glob("leaderboard/**/mine.json")
    entry = json.loads(path.read_text())
    assert entry["view"] == "compact"
    path.write_text(json.dumps(entry | {"view": None}))
    status, out, errors = run_command(
        capsys, "verify", path, *(word for name in archives for word in ("--policy", name))
    )
    assert status == 1
    assert "the view of 0.zip is compact, but the entry claims none" in out + errors


def test_a_python_policy_is_verified_in_the_view_that_it_was_submitted_in(capsys, tmp_path):
    assert run_command(capsys, "submit", "mine.py", "--task", TASK, "--name", "mine", "--view", "compact")[0] == 0
    (path,) = tmp_path.glob("leaderboard/**/mine.json")
    assert run_command(capsys, "verify", path, "--policy", "mine.py", "--record")[0] == 0
    assert json.loads(path.read_text())["view"] == "compact"


def test_random_actions_in_the_view_cannot_be_entered_as_the_floor(capsys):
    status, _, errors = run_command(capsys, "submit", "random", "--task", TASK, "--name", "random", "--view", "compact")
    assert status
    assert "kept for that rule without a view" in errors


def test_a_studys_method_has_its_view_in_training_and_in_scoring(capsys, tmp_path):
    (tmp_path / "study.toml").write_text(
        f'format = 1\ntasks = ["{TASK}"]\nmethods = ["fixed", "trained"]\nseeds = 1\n'
        'method.fixed = { policy = "mine.py", view = "compact" }\n'
        'method.trained = { train = "mine.py", view = "compact" }\n'
    )
    status, _, errors = run_command(capsys, "study", "study.toml", "--out", "out", "--workers", 1)
    assert status == 0, errors
    results = [cell["result"] for cell in json.loads((tmp_path / "out/results.json").read_text())["cells"]]
    expected = edgemarl.evaluate("mine.py", TASK, view="compact").score
    assert [(result["view"], result["score"]) for result in results] == [("compact", expected)] * 2
