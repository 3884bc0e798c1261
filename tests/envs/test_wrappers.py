"""The environments and the scoring, with the wrappers and callbacks of PettingZoo, SuperSuit and SB3."""

import copy
import multiprocessing
import pickle
import sys
import warnings

import numpy as np
import pytest
import supersuit
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize, VecVideoRecorder

import edgemarl
from edgemarl.callbacks import ValidationCallback
from edgemarl.errors import InputError

TASK = "coop_cache_small-v0"
VEHICULAR = {"vehicles": 6, "files": 8, "grid": [2, 2], "slots": 20, "listed_vehicles": 3}


def concatenated(env, copies=1):
    return supersuit.concat_vec_envs_v1(
        supersuit.pettingzoo_env_to_vec_env_v1(env), copies, base_class="stable_baselines3"
    )


def ppo(env):
    return PPO("MlpPolicy", env, n_steps=16, batch_size=32, n_epochs=1, learning_rate=0.01)


def seeded():
    env = edgemarl.make_env("fed_cache-v0")
    env.reset(seed=0)
    return env


def next_start(env):
    return env.reset()[0]["server_0"].tobytes()


def test_copies_of_a_seeded_environment_have_different_episodes_and_those_repeat():
    def starts():
        env = concatenated(seeded(), 8)
        return [episode.tobytes() for _ in range(2) for episode in env.reset().reshape(8, -1)]

    assert len(set(starts())) == 16
    assert starts() == starts()


def test_the_first_copy_goes_on_as_the_original_and_a_seed_brings_any_copy_back():
    env = seeded()
    first, second = pickle.loads(pickle.dumps(env)), copy.deepcopy(env)
    assert next_start(env) == next_start(first) != next_start(second)
    second.reset(seed=0)
    assert next_start(second) == next_start(seeded())


def send_start_of_copy(pickled, queue):
    queue.put(next_start(pickle.loads(pickled)))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="spawning takes seconds")
def test_copies_in_different_processes_have_different_episodes():
    context, pickled = multiprocessing.get_context("fork"), pickle.dumps(seeded())
    queue = context.Queue()
    processes = [context.Process(target=send_start_of_copy, args=(pickled, queue)) for _ in range(2)]
    for process in processes:
        process.start()
    starts = {queue.get(timeout=120) for _ in processes}
    for process in processes:
        process.join()
    assert len(starts) == 2


def test_random_frame_skips_work_and_follow_the_seed():
    def lengths(seed):
        inner = edgemarl.make_env(TASK, slots=60)
        env, done = supersuit.frame_skip_v0(inner, (1, 4)), []
        env.reset(seed=seed)
        while env.agents:
            env.step({agent: np.ones(10, np.float32) for agent in env.agents})
            done.append(inner._simulator.steps_done)
        return done

    assert lengths(0) == lengths(0) != lengths(1)


def test_a_model_trained_on_rescaled_observations_is_refused(tmp_path):
    model = ppo(concatenated(supersuit.normalize_obs_v0(edgemarl.make_env(TASK))))
    model.save(tmp_path / "model.zip")
    for policy in (model, model.policy, lambda task, agent: model, tmp_path / "model.zip"):
        with pytest.raises(InputError, match=r"normalize_obs_v0.*Train it without that wrapper"):
            edgemarl.evaluate(policy, TASK, 2)


def test_a_model_trained_on_a_rescaled_view_is_refused():
    model = ppo(concatenated(supersuit.normalize_obs_v0(edgemarl.make_env(TASK, view="compact"))))
    with pytest.raises(InputError, match=r"compact view, but behind a wrapper .* normalize_obs_v0"):
        edgemarl.evaluate(model, TASK, 2)


@pytest.mark.parametrize("view", [None, "compact"])
def test_a_model_trained_on_stacked_frames_is_refused_with_the_cause(view):
    model = ppo(VecFrameStack(edgemarl.make_vec_env(TASK, 1, view=view), 2))
    with pytest.raises(InputError, match=r"takes 2 of server_0's observations at once.*VecFrameStack"):
        edgemarl.evaluate(model, TASK, 2)


def test_a_model_trained_with_other_users_is_scored_without_a_warning():
    model = ppo(edgemarl.make_vec_env(TASK, 1, users=3))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert edgemarl.evaluate(model, TASK).official


def test_a_bare_module_is_told_what_a_policy_is():
    with pytest.raises(InputError, match=r"Linear is a bare torch module, not a policy. A policy has predict\("):
        edgemarl.evaluate(torch.nn.Linear(30, 10), TASK)


def test_the_video_recorder_gets_one_picture_a_step(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "moviepy", object())  # Only writing the file needs it.
    inner = edgemarl.make_vec_env(TASK, 2, render_mode="rgb_array")
    env = VecVideoRecorder(inner, str(tmp_path), lambda step: step == 0, video_length=10)
    env.reset()
    env.step(np.ones((4, 10), np.float32))
    frames, env.recorded_frames, env.recording = env.recorded_frames, [], False
    assert [frame.shape for frame in frames] == [(560, 960, 3)] * 2
    assert not np.array_equal(*frames)
    assert env.frames_per_sec == 5


def test_the_vec_env_says_what_rendering_needs():
    env = edgemarl.make_vec_env(TASK)
    env.reset()
    with pytest.raises(InputError, match=r'make_vec_env\(..., render_mode="rgb_array"\)'):
        env.render()


class Log(KVWriter):
    def __init__(self):
        self.rows = []

    def write(self, key_values, key_excluded, step=0):
        self.rows.append(dict(key_values))


def test_the_callback_logs_the_validation_score_and_keeps_the_best_model(tmp_path):
    def learned(callback):
        env = VecNormalize(edgemarl.make_vec_env(TASK, 2, view="compact", slots=50))
        model, log = PPO("MlpPolicy", env, seed=0, n_steps=16, batch_size=32, n_epochs=1), Log()
        model.set_logger(Logger(None, [log]))
        return model.learn(256, callback), [row["validation/score"] for row in log.rows if "validation/score" in row]

    callback = ValidationCallback(every=100, episodes=3, best_model_path=tmp_path / "best")
    model, logged = learned(callback)
    assert [(timesteps, result.score) for timesteps, result in callback.history] == list(
        zip([100, 200, 256], logged, strict=True)
    )
    assert logged[-1] == edgemarl.evaluate(model, TASK, 3, "validation", slots=50).score
    assert max(logged) == edgemarl.evaluate(tmp_path / "best.zip", TASK, 3, "validation", slots=50).score
    np.testing.assert_array_equal(model.policy.parameters_to_vector(), learned(None)[0].policy.parameters_to_vector())
    with pytest.raises(InputError, match="exists"):
        ValidationCallback(best_model_path=tmp_path / "best.zip")


def test_the_callback_scores_one_type_beside_the_others_that_it_trains_with():
    callback = ValidationCallback(episodes=2)
    model = ppo(edgemarl.make_vec_env("vehicular_cache-v0", 1, 0, "rsu", "lfu", **VEHICULAR)).learn(64, callback)
    expected = edgemarl.evaluate({"rsu": model, "vehicle": "lfu"}, "vehicular_cache-v0", 2, "validation", **VEHICULAR)
    assert callback.history[-1][1].metrics == expected.metrics


def test_the_callback_needs_a_task_for_another_librarys_environment():
    model, callback = ppo(concatenated(edgemarl.make_env(TASK))), ValidationCallback(TASK, episodes=2)
    with pytest.raises(InputError, match="needs a task"):
        model.learn(32, ValidationCallback())
    assert model.learn(32, callback).num_timesteps == callback.history[0][0]
