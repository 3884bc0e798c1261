"""A model is scored on the observations that it was trained on, or not at all."""

import pickle
from pathlib import Path

import cloudpickle
import pytest
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecNormalize

import edgemarl
from edgemarl.errors import InputError
from tests.support import Touch

TASK = "coop_cache_small-v0"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def costs(policy):
    return edgemarl.evaluate(policy, TASK, episodes=2, slots=30).metrics["cost"].episodes


def raw_env(view=None):
    return edgemarl.make_vec_env(TASK, 2, view=view)


def trained(env, seed=0, timesteps=256, callback=None):
    model = PPO("MlpPolicy", env, seed=seed, n_steps=16, batch_size=32, n_epochs=1).learn(timesteps, callback)
    model.save("model.zip")
    return model


@pytest.mark.parametrize("wrap", [lambda env: env, lambda env: VecNormalize(env, norm_obs=False)])
def test_stale_statistics_beside_a_model_that_needs_none_are_not_applied(wrap):
    trained(VecNormalize(raw_env())).env.save("model_vecnormalize.pkl")
    assert costs(trained(wrap(raw_env()))) == costs("model.zip")


@pytest.mark.parametrize("view", [None, "compact"])
@pytest.mark.parametrize("timesteps", [64, 256, 1024])
def test_statistics_of_another_run_are_refused(view, timesteps):
    trained(VecNormalize(raw_env(view)), 1, timesteps).env.save("model_vecnormalize.pkl")
    model = trained(VecNormalize(raw_env(view)))
    with pytest.raises(InputError, match=r"model_vecnormalize.pkl does not hold the VecNormalize statistics"):
        costs("model.zip")
    model.env.save("vecnormalize.pkl")
    assert costs("model.zip") == costs(model)


def test_statistics_of_rewards_alone_are_not_those_of_a_normalised_model():
    VecNormalize(raw_env(), norm_obs=False).save("model_vecnormalize.pkl")
    trained(VecNormalize(raw_env()))
    with pytest.raises(InputError, match="does not hold the VecNormalize statistics"):
        costs("model.zip")


@pytest.mark.parametrize("view", [None, "compact"])
@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_each_pair_that_sb3s_callback_saves_is_scored(algorithm, view):
    options = {"n_steps": 16, "batch_size": 32} if algorithm is PPO else {"buffer_size": 400, "learning_starts": 999}
    model = algorithm("MlpPolicy", VecNormalize(raw_env(view)), seed=0, **options)
    model.learn(128, CheckpointCallback(4, ".", save_vecnormalize=True))
    for steps in (16, 64, 128):
        env = VecNormalize.load(f"rl_model_vecnormalize_{steps}_steps.pkl", raw_env(view))
        assert costs(f"rl_model_{steps}_steps.zip") == costs(algorithm.load(f"rl_model_{steps}_steps.zip", env=env))


@pytest.mark.parametrize("wrap", [lambda env: env, VecNormalize], ids=["none", "new"])
def test_a_model_that_was_loaded_into_an_environment_without_its_statistics_is_refused(wrap):
    trained(VecNormalize(raw_env()))
    with pytest.raises(InputError, match=r"loaded without its statistics; .* env=VecNormalize.load"):
        costs(PPO.load("model.zip", env=wrap(raw_env())))


def test_a_model_is_not_normalised_because_it_was_loaded_into_vecnormalize():
    assert costs(trained(raw_env())) == costs(PPO.load("model.zip", env=VecNormalize(raw_env())))


def test_a_model_that_a_make_policy_returns_is_treated_alike():
    model = trained(VecNormalize(raw_env()))
    assert costs(lambda task, agent: model) == costs(model)
    with pytest.raises(InputError, match="loaded without its statistics"):
        costs(lambda task, agent: PPO.load("model.zip"))


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps])
def test_reading_statistics_runs_no_code(dumps):
    model = trained(VecNormalize(raw_env()))
    model.env.extra = Touch("ran")
    Path("vecnormalize.pkl").write_bytes(dumps(model.env))
    assert costs("model.zip") == costs(model)
    Path("vecnormalize.pkl").write_bytes(dumps(Touch("ran")))
    with pytest.raises(InputError, match="is not a file that VecNormalize saved"):
        costs("model.zip")
    assert not Path("ran").exists()


def test_an_off_policy_model_that_never_was_normalised_is_scored_after_loading_with_an_environment():
    model = SAC("MlpPolicy", raw_env(), seed=0, buffer_size=100).learn(32)
    model.save("model.zip")
    loaded = SAC.load("model.zip", env=raw_env())
    loaded.save("again.zip")
    assert costs(model) == costs(loaded) == costs("again.zip")


def test_statistics_still_belong_after_a_frozen_evaluation():
    model = trained(VecNormalize(raw_env()))
    model.env.training = False
    model.env.reset()
    model.env.save("vecnormalize.pkl")
    assert costs("model.zip") == costs(model)
