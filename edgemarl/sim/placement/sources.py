"""Chooses the demand of a scenario."""

from edgemarl.sim.placement.demand import Demand
from edgemarl.sim.placement.replay import RecordedDemand
from edgemarl.sim.placement.scenario import PlacementScenario
from edgemarl.sim.placement.synthetic import SyntheticDemand
from edgemarl.sim.placement.trend import TrendDemand


def new_demand(scenario: PlacementScenario, n_envs: int, split: str) -> Demand:
    """Return the source of the requests of `n_envs` episodes."""
    if scenario.recorded:
        return RecordedDemand(scenario, n_envs, split)
    return (TrendDemand if scenario.demand == "trend" else SyntheticDemand)(scenario, n_envs)
