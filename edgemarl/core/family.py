"""A family of tasks, and how one is registered."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

from edgemarl.core.metrics import Metric
from edgemarl.core.policies.inside import InSimulator
from edgemarl.core.policies.messages import TRAFFIC_METRICS
from edgemarl.core.registry import Registry
from edgemarl.core.scenario import Scenario
from edgemarl.core.simulator import ByType, Simulator
from edgemarl.errors import InputError, one_of

_RESERVED_METRICS = ("score", "steps", *TRAFFIC_METRICS)


class Oracle(Protocol):
    """Plans for all agents from the hidden state of one simulator's current episodes.

    A built-in one may also have `compiled_rollout(steps)`, which takes that many steps as `act` would, in one call.
    """

    def act(self) -> ByType:
        """Return the next step's actions."""


@dataclass(frozen=True)
class Family:
    """What `register_family` was given, with what a variant inherits."""

    name: str
    lineage: tuple[str, ...]
    """The family that it is based on in the end, then that one's variant, and so on to itself."""
    scenario: type[Scenario]
    simulator: type[Simulator[Any]]
    metrics: dict[str, Metric]
    ranked: str
    oracle: Callable[[Any], Oracle] | InSimulator | None
    rules: dict[str, Any]
    views: dict[str, Mapping[str, Any]]
    viewer: Callable[[Any, Any], None] | str | None
    controls: dict[str, Callable[[Any], Any]]

    @property
    def sign(self) -> int:
        """-1 if less of the ranked metric is better, and otherwise 1."""
        return self.metrics[self.ranked].sign

    def __reduce_ex__(self, protocol: Any) -> Any:
        # A pickle holds only the name of a built-in family, so it opens with the parts that the family has by then.
        if FAMILIES.extensions(self.name):
            return super().__reduce_ex__(protocol)
        return load_family, (self.name, self.ranked)


FAMILIES: Registry[Family] = Registry("family", "edgemarl.families")


def load_family(name: str, ranked: str | None = None) -> Family:
    """Return the family called `name`, if need be with another ranked metric."""
    family = FAMILIES[name]
    return family if ranked in (None, family.ranked) else replace(family, ranked=str(ranked))


def register_family(
    name: str,
    *,
    base: str | None = None,
    scenario: type[Scenario] | None = None,
    simulator: type[Simulator[Any]] | None = None,
    metrics: Mapping[str, Metric] | None = None,
    ranked: str | None = None,
    oracle: Callable[[Any], Oracle] | InSimulator | None = None,
    rules: Mapping[str, Any] | None = None,
    views: Mapping[str, Mapping[str, Any]] | None = None,
    viewer: Callable[[Any, Any], None] | str | None = None,
    controls: Mapping[str, Callable[[Any], Any]] | None = None,
) -> None:
    """Add a family of tasks. It needs a scenario, a simulator and its metrics, or else a `base` that has them.

    Args:
        name: What a task gives as its `family`.
        base: The family of which this is a variant. Its metrics, rules and views are added to, its other parts are
            the defaults, and its methods and presets apply. Its oracle and controls are never inherited, since they
            know nothing of what the variant changes.
        scenario: A subclass of `Scenario`.
        simulator: A subclass of `Simulator`.
        metrics: A `Metric` for each figure that the simulator reports.
        ranked: The metric that scores are computed from. By default, the base's, or else the first.
        oracle: Is called with a simulator that has just been reset, and returns an object whose `act()` gives the
            next actions by agent type. Or else an `InSimulator`. Without an oracle, results have metrics but no score.
        rules: For each name, a `make_policy`, a subclass of `Heuristic` or an `InSimulator`. The default `random` acts
            uniformly.
        views: For each view's name, a subclass of `View` for each agent type.
        viewer: `draw(figure, simulator)`, which draws the first episode on a matplotlib figure. As "module:function",
            it is imported only when it is needed.
        controls: For the audit. "myopic" and "alone" make variants of the oracle, and "bound" returns a mean of the
            ranked metric that no policy can beat. Each is called as `oracle` is, and may return None.

    """

    def make() -> Family:
        parent = FAMILIES[base] if base else None

        def inherited(part: str, default: Any = None) -> Any:
            return getattr(parent, part, default)

        declared = inherited("metrics", {}) | dict(metrics or {})
        kept = {
            key: rule
            for key, rule in inherited("rules", {}).items()
            if not (simulator and isinstance(rule, InSimulator))
        }
        family = Family(
            name,
            (*inherited("lineage", ()), name),
            scenario or inherited("scenario"),
            simulator or inherited("simulator"),
            declared,
            ranked or inherited("ranked", next(iter(declared), "")),
            oracle,
            kept | dict(rules or {}),
            inherited("views", {}) | dict(views or {}),
            viewer or inherited("viewer"),
            {one_of("control", key, ("myopic", "alone", "bound")): value for key, value in (controls or {}).items()},
        )
        _check(family)
        return family

    FAMILIES.add(name, make)


def _check(family: Family) -> None:
    for part, base in ((family.scenario, Scenario), (family.simulator, Simulator)):
        if not isinstance(part, type) or not issubclass(part, base):
            raise InputError(f"{base.__name__.lower()} should be a subclass of {base.__name__}, but is {part!r:.60}")
        if inspect.isabstract(part):
            raise InputError(f"{part.__name__} does not define {', '.join(sorted(part.__abstractmethods__))}")
    if not family.metrics or not all(isinstance(metric, Metric) for metric in family.metrics.values()):
        raise InputError('metrics should have a Metric for each name, such as {"cost": Metric("per step", True)}')
    if reserved := family.metrics.keys() & _RESERVED_METRICS:
        raise InputError(f'results have a figure "{min(reserved)}" of their own, so give the metric another name')
    if family.metrics[one_of("ranked metric", family.ranked, family.metrics)].lower_is_better is None:
        raise InputError(f"{family.ranked} is ranked, so its lower_is_better should be True or False")
    if "oracle" in family.rules or not all(map(callable, (*family.rules.values(), family.oracle or print))):
        raise InputError('the oracle and each rule should be a class or a function, and no rule is called "oracle"')
