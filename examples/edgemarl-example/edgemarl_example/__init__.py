"""Importing this package registers a demand model, a family, their tasks and a method."""

from edgemarl.extend import register_method
from edgemarl_example import flash, freshness

__all__ = ["flash", "freshness"]

# The class is named as text, so that torch is imported only for training.
settings = {"steps": 16_000, "n_envs": 8, "arguments": {"gamma": 0.9, "n_steps": 50, "batch_size": 400}}
register_method("annealed_ppo", "edgemarl_example.annealed:AnnealedPPO", settings=settings)
