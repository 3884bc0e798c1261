"""The classical DQN that Zhao compares with in section 6.5.2, there called HRL."""

from edgemarl.algorithms.combinatorial_dqn.algorithm import CombinatorialDQN

__all__ = ["CombinatorialDQN"]
