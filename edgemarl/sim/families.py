"""The families of tasks. Each is a folder here, loaded when a task first needs it."""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from edgemarl.errors import one_of
from edgemarl.sim.scenario import Scenario
from edgemarl.sim.simulator import ByType, Simulator

FAMILIES = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if module.ispkg]


class Oracle(Protocol):
    """Plans for all agents from the hidden state of one simulator's current episodes.

    It may also have `compiled_rollout(steps)`, which takes that many steps as `act` would, in one call.
    """

    def act(self) -> ByType:
        """Return the next step's actions."""


@dataclass(frozen=True)
class Family:
    """What a family's folder exports as `FAMILY`.

    Three parts are named as "module:attribute", and are imported only when they are needed. The heuristics
    and views are in higher layers, and the viewer loads matplotlib.
    """

    name: str
    scenario: type[Scenario]
    simulator: type[Simulator[Any]]
    oracle: Callable[[Any], Oracle]
    """Makes the oracle for a simulator that has just been reset."""
    heuristics: str
    """The table of its heuristics by name, `random` and `lru` among them."""
    views: str
    """The table of its views by name, `compact` among them. Each is a class for each agent type."""
    viewer: str
    """Its `draw(figure, simulator)`."""
    # The audit's controls. Each takes a simulator that has just been reset, and gives None where it does not apply.
    myopic: Callable[[Any], Oracle | None] = lambda simulator: None
    """Makes an oracle that plans only one step ahead."""
    alone: Callable[[Any], Oracle | None] = lambda simulator: None
    """Makes an oracle under which each agent plans for itself alone."""
    bound: Callable[[Any], float | None] = lambda simulator: None
    """Returns a mean of the ranked metric that no policy can expect to beat."""

    def __getstate__(self) -> dict[str, Any]:
        # A pickle holds only the name, so it opens with the parts that the family has by then.
        return {"name": self.name}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(load_family(state["name"])))


def load_family(name: str) -> Family:
    """Return the family called `name`."""
    return importlib.import_module(f"edgemarl.sim.{one_of('family', name, FAMILIES)}").FAMILY
