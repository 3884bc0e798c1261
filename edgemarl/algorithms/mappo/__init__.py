"""Multi-agent PPO (Yu et al., 2022)."""

from edgemarl.algorithms.mappo.algorithm import MAPPO

__all__ = ["MAPPO"]
