"""QMIX (Rashid et al., 2018) and VDN (Sunehag et al., 2018)."""

from edgemarl.algorithms.qmix.algorithm import QMIX

__all__ = ["QMIX"]
