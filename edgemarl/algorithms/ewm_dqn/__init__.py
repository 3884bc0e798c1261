"""DQN over candidate servers, with entropy weights (Mahenge and Kitindi)."""

from edgemarl.algorithms.ewm_dqn.algorithm import EWMDQN

__all__ = ["EWMDQN"]
