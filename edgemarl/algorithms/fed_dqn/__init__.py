"""The federated DQN of Zhao, section 7.4."""

from edgemarl.extend import register_method

register_method(
    "fed_dqn", f"{__name__}.algorithm:FederatedDQN", families=["placement"], online=f"{__name__}.online:fed_dqn"
)
register_method("pooled_dqn", online=f"{__name__}.pooled:pooled_dqn", families=["placement"], settings="fed_dqn")
