"""Caching Transient Data: the rival that Niknia et al. compare against, their reference [17]."""

from edgemarl.algorithms.ctd.algorithm import CTD

__all__ = ["CTD"]
