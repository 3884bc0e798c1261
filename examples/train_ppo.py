"""Trains stock PPO, shared by both servers, and scores it.

python examples/train_ppo.py [TIMESTEPS]
"""

import sys

import torch
from stable_baselines3 import PPO

import edgemarl

TASK = "coop_cache_small-v0"

torch.set_num_threads(1)  # Faster for a network this small, and the run then repeats exactly.
env = edgemarl.make_vec_env(TASK)
# A cache affects little beyond the next slot, so a short horizon learns far faster than the default.
model = PPO("MlpPolicy", env, seed=1, gamma=0.5, n_steps=128, batch_size=512, learning_rate=1e-3)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 200_000, progress_bar=sys.stdout.isatty())
print(f"score: {edgemarl.evaluate(model, TASK).score:.3f}")
