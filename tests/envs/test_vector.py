import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

import edgemarl
from edgemarl.errors import InputError

SMALL = "coop_cache_small-v0"


def test_slots_follow_the_sb3_conventions_at_the_end_of_an_episode():
    env = edgemarl.make_vec_env(SMALL, n_envs=3, slots=4)
    assert env.reset().shape == (6, 30)
    returns = np.zeros(6)
    for step in range(1, 5):
        observations, rewards, dones, infos = env.step(np.ones((6, 10)))
        returns += rewards
        assert dones.tolist() == [info["TimeLimit.truncated"] for info in infos] == [step == 4] * 6
    assert [info["episode"]["r"] for info in infos] == pytest.approx(returns)
    assert infos[2]["episode"]["l"] == 4
    assert infos[2]["metrics"]["cost"] == pytest.approx(-returns[2:4].sum() / 4)
    assert infos[0]["terminal_observation"][10:20].sum() == 3
    assert observations[0, 10:20].sum() == 0
    assert env.usage.steps == 12


def test_every_episode_differs_and_the_seed_repeats_them():
    def episodes(seed):
        env = edgemarl.make_vec_env("coop_cache-v0", n_envs=3, seed=seed)
        return [row.tobytes() for _ in range(2) for row in env.reset()[::6]]

    assert episodes(0) == episodes(0)
    assert len({*episodes(0), *episodes(1)}) == 12


def test_bad_actions_name_the_agent():
    env = edgemarl.make_vec_env(SMALL, n_envs=2)
    env.reset()
    actions = np.ones((4, 10))
    actions[3, 2] = np.nan
    with pytest.raises(InputError, match="server_1 in episode 1 of the batch holds NaN"):
        env.step(actions)
    with pytest.raises(InputError, match=r"have shape \(2, 10\), not \(4, 10\)"):
        env.step(actions[:2])


def ppo(steps):
    torch.set_num_threads(1)
    settings = {"gamma": 0.5, "n_steps": 128, "batch_size": 512, "learning_rate": 1e-3}
    return PPO("MlpPolicy", edgemarl.make_vec_env(SMALL), seed=1, **settings).learn(steps)


def test_two_ppo_runs_with_one_seed_agree():
    first, second = (edgemarl.evaluate(ppo(4096), SMALL) for _ in range(2))
    assert first.metrics == second.metrics


@pytest.mark.long
def test_stock_ppo_learns():
    assert edgemarl.evaluate(ppo(200_000), SMALL).score >= 0.5


@pytest.mark.filterwarnings("error")
def test_sb3s_own_evaluation_works():
    env = edgemarl.make_vec_env(SMALL, n_envs=1, slots=5)
    _, lengths = evaluate_policy(PPO("MlpPolicy", env), env, n_eval_episodes=4, return_episode_rewards=True)
    assert lengths == [5] * 4
