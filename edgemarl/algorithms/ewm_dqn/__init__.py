"""DQN over candidate servers, with entropy weights (Mahenge and Kitindi)."""

from edgemarl.extend import register_method

register_method("ewm_dqn", f"{__name__}.algorithm:EWMDQN", families=["selection"])
