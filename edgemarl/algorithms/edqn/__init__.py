"""The evolutionary DQN of Zhao, section 5.4."""

from edgemarl.algorithms.edqn.algorithm import EvolutionaryDQN

__all__ = ["EvolutionaryDQN"]
