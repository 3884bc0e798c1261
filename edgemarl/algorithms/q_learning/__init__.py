"""Tabular Q-learning over candidate servers, the baseline in Mahenge and Kitindi."""

from edgemarl.extend import register_method

register_method("q_learning", f"{__name__}.algorithm:QLearning", families=["selection"])
