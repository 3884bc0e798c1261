"""Transfer to another request rate through demonstrations (Niknia et al., section VI), and its three baselines."""

from edgemarl.extend import register_method

for _name in ("dqfd", "from_scratch", "policy_reuse", "transfer_dqn"):
    register_method(_name, f"{__name__}.algorithm:TransferDQN", families=["transient"])
