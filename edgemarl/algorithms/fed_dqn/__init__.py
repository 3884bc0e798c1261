"""The federated DQN of Zhao, section 7.4."""

from edgemarl.algorithms.fed_dqn.algorithm import FederatedDQN

__all__ = ["FederatedDQN"]
