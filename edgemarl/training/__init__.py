"""Trains the baselines: presets, run folders, checkpoints and wandb."""
