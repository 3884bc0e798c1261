"""Independent Q-learning, with one network for all agents."""

from gymnasium.spaces import Discrete

from edgemarl.extend import register_method

register_method("dqn", f"{__name__}.algorithm:IndependentDQN", actions=Discrete)
