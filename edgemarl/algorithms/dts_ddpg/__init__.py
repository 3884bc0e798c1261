"""The double time-scale DDPG that Zhang et al. compare with: their reference 12, as their section 6.2 describes it."""

from edgemarl.extend import register_method

register_method("dts_ddpg", f"{__name__}.algorithm:DTSDDPG", families=["vehicular"])
