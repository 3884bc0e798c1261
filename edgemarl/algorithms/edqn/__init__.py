"""The evolutionary DQN of Zhao, section 5.4."""

from edgemarl.extend import register_method

register_method("edqn", f"{__name__}.algorithm:EvolutionaryDQN", families=["placement"])
