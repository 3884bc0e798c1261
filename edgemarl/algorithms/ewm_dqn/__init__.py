"""DQN over candidate servers, with entropy weights (Mahenge and Kitindi)."""

from edgemarl.algorithms.ewm_dqn.ewm_dqn import EWMDQN

__all__ = ["EWMDQN"]
