"""Double DQN for a semi-Markov decision process (Niknia et al., section V)."""

from edgemarl.algorithms.smdp_dqn.algorithm import SMDPDQN

__all__ = ["SMDPDQN"]
