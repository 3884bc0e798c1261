"""The families of tasks. Each is a folder here, loaded when a task first needs it."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from edgemarl.errors import unknown
from edgemarl.sim.scenario import Scenario
from edgemarl.sim.simulator import ByType, Simulator

FAMILIES = [
    "placement",
    "transient",
    "selection",
    "vehicular",
]


class Oracle(Protocol):
    """Plans for all agents from the hidden state of one simulator's current episodes.

    It may also have `autopilot(steps)`, which plays that many steps as `act` would, in one call.
    """

    def act(self) -> ByType:
        """Return the next step's actions."""


@dataclass(frozen=True)
class Family:
    """What a family's folder exports as `FAMILY`.

    Two more parts are found by the family's name: its picture in `sim/<name>/viewer.py`, and its heuristics in
    `policies/<name>.py`.
    """

    name: str
    scenario: type[Scenario]
    simulator: type[Simulator[Any]]
    oracle: Callable[[Any], Oracle]
    """Makes the oracle for a simulator that has just been reset."""


def load_family(name: str) -> Family:
    """Return the family called `name`."""
    if name not in FAMILIES:
        raise unknown("family", name, FAMILIES)
    return importlib.import_module(f"edgemarl.sim.{name}").FAMILY
