"""The double time-scale DDPG that Zhang et al. compare with: their reference 12, as their section 6.2 describes it."""

from edgemarl.algorithms.dts_ddpg.algorithm import DTSDDPG

__all__ = ["DTSDDPG"]
