"""Double DQN for a semi-Markov decision process (Niknia et al., section V)."""

from edgemarl.extend import register_method

register_method("smdp_dqn", f"{__name__}.algorithm:SMDPDQN", families=["transient"])
