"""A benchmark for reinforcement learning in edge caching."""
