"""Transfer to another request rate through demonstrations (Niknia et al., section VI), and its three baselines."""

from edgemarl.algorithms.transfer_dqn.algorithm import TransferDQN

__all__ = ["TransferDQN"]
