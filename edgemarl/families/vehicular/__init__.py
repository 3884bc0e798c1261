"""Vehicles: roadside units and moving vehicles choose what to cache, and share the spectrum (Zhang et al.)."""

from functools import partial

from edgemarl.core.metrics import hit_metrics
from edgemarl.extend import Metric, register_family
from edgemarl.families.vehicular.oracle import VehicularOracle
from edgemarl.families.vehicular.rules import RULES
from edgemarl.families.vehicular.scenario import VehicularScenario
from edgemarl.families.vehicular.sets import RSUSets, VehicleSets
from edgemarl.families.vehicular.simulator import VehicularSimulator
from edgemarl.families.vehicular.views import RSUView, VehicleView

__all__ = ["VehicularOracle", "VehicularScenario", "VehicularSimulator"]

register_family(
    "vehicular",
    scenario=VehicularScenario,
    simulator=VehicularSimulator,
    metrics={
        "cost": Metric("per slot", True),
        **hit_metrics(),
        "vehicle_hit_rate": Metric("share of requests", False, in_tables=False),
        "transmission_cost": Metric("per slot", True, in_tables=False),
        "rsu_mb": Metric("MB per slot", None, in_tables=False),
        **dict.fromkeys(("base_mb", "filled_mb", "undelivered_mb"), Metric("MB per slot", True, in_tables=False)),
    },
    oracle=VehicularOracle,
    rules=RULES,
    views={"compact": {"rsu": RSUView, "vehicle": VehicleView}, "sets": {"rsu": RSUSets, "vehicle": VehicleSets}},
    viewer=f"{__name__}.viewer:draw",
    controls={"myopic": partial(VehicularOracle, myopic=True), "alone": partial(VehicularOracle, alone=True)},
)
