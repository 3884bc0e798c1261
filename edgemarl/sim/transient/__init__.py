"""Transient data: at each request, one router chooses whether to keep a copy that will expire (Niknia et al.)."""

from edgemarl.sim.families import Family
from edgemarl.sim.transient.oracle import MyopicOracle, TransientOracle
from edgemarl.sim.transient.scenario import TransientScenario
from edgemarl.sim.transient.simulator import TransientSimulator

FAMILY = Family(
    name="transient",
    scenario=TransientScenario,
    simulator=TransientSimulator,
    oracle=TransientOracle,
    heuristics="edgemarl.policies.transient:HEURISTICS",
    views="edgemarl.views.transient:VIEWS",
    viewer="edgemarl.sim.transient.viewer:draw",
    myopic=MyopicOracle,
)
