"""Placement: in each slot, linked edge servers choose which files to hold (Zhao, chapters 5 to 7)."""

from edgemarl.sim.families import Family
from edgemarl.sim.placement.bound import least_cost
from edgemarl.sim.placement.oracle import PlacementOracle, myopic_oracle
from edgemarl.sim.placement.scenario import PlacementScenario
from edgemarl.sim.placement.simulator import PlacementSimulator

FAMILY = Family(
    name="placement",
    scenario=PlacementScenario,
    simulator=PlacementSimulator,
    oracle=PlacementOracle,
    heuristics="edgemarl.policies.placement:HEURISTICS",
    views="edgemarl.views.placement:VIEWS",
    viewer="edgemarl.sim.placement.viewer:draw",
    myopic=myopic_oracle,
    alone=lambda simulator: PlacementOracle(simulator, alone=True),
    bound=least_cost,
)
