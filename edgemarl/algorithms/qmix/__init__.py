"""QMIX (Rashid et al., 2018) and VDN (Sunehag et al., 2018)."""

from gymnasium.spaces import Discrete

from edgemarl.extend import register_method

for _name in ("qmix", "vdn"):
    register_method(_name, f"{__name__}.algorithm:QMIX", actions=Discrete)
