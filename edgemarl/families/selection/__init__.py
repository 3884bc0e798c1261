"""Server selection: for each request, a server chooses where a copy is kept (Mahenge and Kitindi)."""

from edgemarl.core.metrics import hit_metrics
from edgemarl.extend import Metric, register_family
from edgemarl.families.selection.oracle import selection_oracle
from edgemarl.families.selection.rules import RULES
from edgemarl.families.selection.scenario import SelectionScenario
from edgemarl.families.selection.sets import SelectionSets
from edgemarl.families.selection.simulator import SelectionSimulator
from edgemarl.families.selection.uneven_oracle import UnevenOracle
from edgemarl.families.selection.views import SelectionView

__all__ = ["SelectionScenario", "SelectionSimulator", "selection_oracle"]

register_family(
    "selection",
    scenario=SelectionScenario,
    simulator=SelectionSimulator,
    metrics={
        "cost": Metric("per request", True),
        **hit_metrics(),
        "misses": Metric("per episode", True, in_tables=False),
        "local_hit_rate": Metric("share of requests", False, in_tables=False),
        "latency_ms": Metric("ms per request", True, in_tables=False),
        "transmission_cost": Metric("per request", True, in_tables=False),
        "storage_cost": Metric("per request", True, in_tables=False),
        "saving": Metric("share of the cost without caches", False, in_tables=False),
    },
    oracle=selection_oracle,
    rules=RULES,
    views={"compact": {"server": SelectionView}, "sets": {"server": SelectionSets}},
    viewer=f"{__name__}.viewer:draw",
    controls={
        "myopic": lambda simulator: None if simulator.scenario.trace else UnevenOracle(simulator, myopic=True),
        "alone": lambda simulator: None if simulator.scenario.trace else UnevenOracle(simulator, alone=True),
    },
)
