"""Multi-agent DDPG (Lowe et al., 2017)."""

from gymnasium.spaces import Box

from edgemarl.extend import register_method

register_method("maddpg", f"{__name__}.algorithm:MADDPG", actions=Box)
