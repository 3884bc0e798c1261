"""Trains stock PPO through PettingZoo and SuperSuit, and scores it.

python examples/train_ppo_supersuit.py [TIMESTEPS]

It needs the extras `train` and `supersuit`.
SuperSuit's vector environment cannot be seeded from SB3, so these runs differ. It also reports an episode's time limit
as a true end, so PPO does not bootstrap there. `edgemarl.make_vec_env` has neither fault.
"""

import sys

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import edgemarl

TASK = "fed_cache-v0"

env = supersuit.pettingzoo_env_to_vec_env_v1(edgemarl.make_env(TASK, view="compact", reward="difference"))
env = supersuit.concat_vec_envs_v1(env, 8, base_class="stable_baselines3")
env = VecNormalize(env, norm_obs=False, gamma=0.5)  # Scales the rewards.
settings = {"gamma": 0.5, "n_steps": 64, "batch_size": 512, "n_epochs": 4, "learning_rate": 1e-3}
model = PPO("MlpPolicy", env, policy_kwargs={"log_std_init": -1}, **settings)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 200_000, progress_bar=sys.stdout.isatty())
print(f"score: {edgemarl.evaluate(model, TASK).score:.3f}")
