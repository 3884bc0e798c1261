"""Trains stock PPO through PettingZoo and SuperSuit, and scores it.

python examples/train_ppo_supersuit.py [TIMESTEPS]

It needs the extras `train` and `supersuit`.
SuperSuit's vector environment cannot be seeded from SB3, so these runs differ. It also reports an episode's time limit
as a true end, so PPO does not bootstrap there. `edgemarl.make_vec_env` has neither fault.
"""

import sys

import supersuit
from stable_baselines3 import PPO

import edgemarl

TASK = "coop_cache_small-v0"

env = supersuit.pettingzoo_env_to_vec_env_v1(edgemarl.make_env(TASK, view="compact", reward="difference"))
env = supersuit.concat_vec_envs_v1(env, 8, base_class="stable_baselines3")
model = PPO("MlpPolicy", env, gamma=0.5, n_steps=128, batch_size=512, learning_rate=1e-3)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 200_000, progress_bar=sys.stdout.isatty())
print(f"score: {edgemarl.evaluate(model, TASK).score:.3f}")
