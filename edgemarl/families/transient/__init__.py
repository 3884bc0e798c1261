"""Transient data: at each request, one router chooses whether to keep a copy that will expire (Niknia et al.)."""

from edgemarl.core.metrics import hit_metrics
from edgemarl.extend import Metric, register_family
from edgemarl.families.transient.oracle import MyopicOracle, TransientOracle
from edgemarl.families.transient.rules import RULES
from edgemarl.families.transient.scenario import TransientScenario
from edgemarl.families.transient.sets import TransientSets
from edgemarl.families.transient.simulator import TransientSimulator
from edgemarl.families.transient.views import TransientView

__all__ = ["TransientOracle", "TransientScenario", "TransientSimulator"]

register_family(
    "transient",
    scenario=TransientScenario,
    simulator=TransientSimulator,
    metrics={
        "cost": Metric("size fetched per request", True),
        **hit_metrics(),
        "utility": Metric("per episode", False, in_tables=False),
        "paper_reward": Metric("per request", False, in_tables=False),
        "worth": Metric("utility of the cached files", False, in_tables=False),
        "unused_share": Metric("share of the cache", True, in_tables=False),
    },
    ranked="hit_rate",
    oracle=TransientOracle,
    rules=RULES,
    views={"compact": {"router": TransientView}, "sets": {"router": TransientSets}},
    viewer=f"{__name__}.viewer:draw",
    controls={"myopic": MyopicOracle},
)
