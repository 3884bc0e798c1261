"""Caching Transient Data: the baseline that Niknia et al. compare against, their reference [17]."""

from edgemarl.algorithms.ctd.algorithm import CTD

__all__ = ["CTD"]
