"""Trains stock PPO, shared by the six servers, in the compact view, and scores it.

python examples/train_ppo.py [TIMESTEPS]
"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import edgemarl
from edgemarl.callbacks import ValidationCallback

TASK = "fed_cache-v0"

torch.set_num_threads(1)  # Faster for a network this small, and the run then repeats exactly.
env = VecNormalize(edgemarl.make_vec_env(TASK, view="compact", reward="difference"), norm_obs=False, gamma=0.5)
# A cache affects little beyond the next slot, so a short horizon learns far faster than the default.
settings = {"gamma": 0.5, "n_steps": 64, "batch_size": 512, "n_epochs": 4, "learning_rate": 1e-3}
model = PPO("MlpPolicy", env, seed=1, policy_kwargs={"log_std_init": -1}, **settings)
validation = ValidationCallback(every=50_000, episodes=4)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 250_000, validation, progress_bar=sys.stdout.isatty())
for timesteps, result in validation.history:
    print(f"after {timesteps:,} timesteps: {result.score:.3f} on validation seeds")
print(f"score: {edgemarl.evaluate(model, TASK).score:.3f}")
