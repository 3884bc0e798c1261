"""The two-phase DQN of Zhao, section 6.4."""

from edgemarl.algorithms.two_phase_dqn.algorithm import TwoPhaseDQN

__all__ = ["TwoPhaseDQN"]
