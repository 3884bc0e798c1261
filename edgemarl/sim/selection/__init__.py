"""Server selection: for each request, a server chooses where a copy is kept (Mahenge and Kitindi)."""

from edgemarl.sim.families import Family
from edgemarl.sim.selection.oracle import new_oracle
from edgemarl.sim.selection.scenario import SelectionScenario
from edgemarl.sim.selection.simulator import SelectionSimulator
from edgemarl.sim.selection.uneven_oracle import UnevenOracle

FAMILY = Family(
    name="selection",
    scenario=SelectionScenario,
    simulator=SelectionSimulator,
    oracle=new_oracle,
    heuristics="edgemarl.policies.selection:HEURISTICS",
    views="edgemarl.views.selection:VIEWS",
    viewer="edgemarl.sim.selection.viewer:draw",
    myopic=lambda simulator: None if simulator.scenario.trace else UnevenOracle(simulator, myopic=True),
    alone=lambda simulator: None if simulator.scenario.trace else UnevenOracle(simulator, alone=True),
)
