"""The hierarchical method of Zhang et al., section 5."""

from edgemarl.algorithms.hrl.algorithm import HRL

__all__ = ["HRL"]
