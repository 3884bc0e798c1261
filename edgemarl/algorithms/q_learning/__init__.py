"""Tabular Q-learning over candidate servers, the rival in Mahenge and Kitindi."""

from edgemarl.algorithms.q_learning.q_learning import QLearning

__all__ = ["QLearning"]
