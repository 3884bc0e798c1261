"""Independent Q-learning, with one network for all agents."""

from edgemarl.algorithms.independent_dqn.algorithm import IndependentDQN

__all__ = ["IndependentDQN"]
