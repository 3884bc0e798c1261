"""Vehicles: roadside units and moving vehicles choose what to cache, and share the spectrum (Zhang et al.)."""

from edgemarl.sim.families import Family
from edgemarl.sim.vehicular.oracle import VehicularOracle
from edgemarl.sim.vehicular.scenario import VehicularScenario
from edgemarl.sim.vehicular.simulator import VehicularSimulator

FAMILY = Family(
    name="vehicular",
    scenario=VehicularScenario,
    simulator=VehicularSimulator,
    oracle=VehicularOracle,
    heuristics="edgemarl.policies.vehicular:HEURISTICS",
    views="edgemarl.views.vehicular:VIEWS",
    viewer="edgemarl.sim.vehicular.viewer:draw",
    myopic=lambda simulator: VehicularOracle(simulator, myopic=True),
    alone=lambda simulator: VehicularOracle(simulator, alone=True),
)
