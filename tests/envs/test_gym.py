import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import edgemarl

SINGLE = ["transient_cache-v0", "transient_drift-v0", "transient_transfer-v0"]


@pytest.mark.parametrize("task", SINGLE)
@pytest.mark.parametrize("options", [{}, {"view": "compact"}, {"observe_masks": True}], ids=str)
def test_a_task_with_one_agent_passes_gymnasiums_checker(task, options):
    env = gymnasium.make(task, **options)
    assert env.action_space == gymnasium.spaces.Discrete(2)
    check_env(env, skip_render_check=bool(options) or task != SINGLE[0])


@pytest.mark.parametrize("options", [{}, {"view": "sets"}, {"observe_masks": True}], ids=str)
def test_one_cache_passes_gymnasiums_checker(options, real_data):
    real_data("cache2k")
    env = gymnasium.make("web_cache-v0", **options)
    assert env.action_space == gymnasium.spaces.Discrete(33)
    check_env(env, skip_render_check=True)


def test_every_task_has_an_id_and_a_form_that_suits_its_agents(task_id):
    env = gymnasium.make(task_id)
    assert env.reset(seed=0)[0] in env.observation_space
    assert env.step(env.action_space.sample())[0] in env.observation_space
    assert isinstance(env.action_space, gymnasium.spaces.Tuple) == (task_id not in (*SINGLE, "web_cache-v0"))


def test_an_id_with_the_packages_name_needs_no_import_and_no_registry_in_pettingzoo():
    code = "import gymnasium, pettingzoo; vars(pettingzoo).pop('register', None); "
    code += "print(gymnasium.make('edgemarl:server_select-v0').unwrapped.n_agents)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "10\n"


@pytest.mark.parametrize("task", ["transient_cache-v0", "server_select-v0"])
def test_an_episode_and_its_masks_are_those_of_make_env(task):
    env, parallel = gymnasium.make(task, view="compact"), edgemarl.make_env(task, view="compact")
    env.action_space.seed(0)
    observation, (seen, infos), masked = env.reset(seed=5)[0], parallel.reset(seed=5), False
    while parallel.agents:
        assert np.array_equal(np.atleast_2d(observation), [*seen.values()])
        assert np.array_equal(np.atleast_2d(env.action_masks()), [info["action_mask"] for info in infos.values()])
        masked |= not np.all(env.action_masks())
        action = env.action_space.sample()
        observation, reward, terminated, truncated, info = env.step(action)
        seen, rewards, _, _, infos = parallel.step(dict(zip(parallel.agents, np.atleast_1d(action), strict=True)))
        assert (np.atleast_1d(reward).tolist(), terminated, truncated) == (
            [*rewards.values()],
            False,
            not parallel.agents,
        )
    assert masked
    metrics = infos.popitem()[1]["metrics"]
    # EPyMARL adds up the values of the last info.
    assert info["metrics"] == metrics if task in SINGLE else info == metrics | {"episode_limit": True}


def test_bad_calls_are_refused_with_the_cause():
    env = gymnasium.make("coop_cache_small-v0")
    with pytest.raises(ValueError, match="call reset first"):
        env.action_masks()
    with pytest.raises(ValueError, match="call reset first"):
        env.step(env.action_space.sample())
    env.reset()
    with pytest.raises(ValueError, match="a list of 2 actions, one for each agent"):
        env.step(env.action_space.sample()[:1])
    with pytest.raises(ValueError, match="continuous actions, and so no action masks"):
        env.action_masks()


@pytest.mark.trains
def test_maskable_ppo_trains_on_an_id_and_is_scored():
    from sb3_contrib import MaskablePPO

    model = MaskablePPO("MlpPolicy", gymnasium.make(SINGLE[0], view="compact"), n_steps=64, seed=0).learn(64)
    assert not model.rollout_buffer.action_masks.all()
    assert edgemarl.evaluate(model, SINGLE[0]).official
