"""Tabular Q-learning over candidate servers, the baseline in Mahenge and Kitindi."""

from edgemarl.algorithms.q_learning.algorithm import QLearning

__all__ = ["QLearning"]
