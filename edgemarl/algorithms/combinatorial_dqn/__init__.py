"""The classical DQN that Zhao compares with in section 6.5.2, there called HRL."""

from edgemarl.extend import register_method

register_method("combinatorial_dqn", f"{__name__}.algorithm:CombinatorialDQN", families=["placement"])
