"""A small network that predicts how soon each candidate of a cache is requested again."""

from edgemarl.extend import register_method

register_method("reuse_predictor", f"{__name__}.algorithm:ReusePredictor", families=["eviction"], kind="supervised")
