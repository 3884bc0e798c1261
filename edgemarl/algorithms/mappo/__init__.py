"""Multi-agent PPO (Yu et al., 2022)."""

from edgemarl.extend import register_method

register_method("mappo", f"{__name__}.algorithm:MAPPO")
