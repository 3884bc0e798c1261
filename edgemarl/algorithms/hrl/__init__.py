"""The hierarchical method of Zhang et al., section 5."""

from edgemarl.extend import register_method

register_method("hrl", f"{__name__}.algorithm:HRL", families=["vehicular"])
