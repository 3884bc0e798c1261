"""Caching Transient Data: the baseline that Niknia et al. compare against, their reference [17]."""

from edgemarl.extend import register_method

register_method("ctd", f"{__name__}.algorithm:CTD", families=["transient"])
