"""Multi-agent DDPG (Lowe et al., 2017)."""

from edgemarl.algorithms.maddpg.algorithm import MADDPG

__all__ = ["MADDPG"]
