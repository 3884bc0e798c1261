"""Thin interfaces to a simulator: PettingZoo for multi-agent libraries, and a VecEnv for Stable-Baselines3."""
