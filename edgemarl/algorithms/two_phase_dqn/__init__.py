"""The two-phase DQN of Zhao, section 6.4."""

from edgemarl.extend import register_method

register_method(
    "two_phase_dqn",
    f"{__name__}.algorithm:TwoPhaseDQN",
    families=["placement"],
    online="edgemarl.algorithms.fed_dqn.online:two_phase_dqn",
)
