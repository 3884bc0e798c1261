"""A policy that runs inside a simulator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

from edgemarl.errors import InputError


@dataclass(frozen=True)
class InSimulator:
    """A family's rule or oracle that the agents' actions cannot express, so that the simulator has to run it.

    A variant with a simulator of its own does not inherit such a rule, which would pass over what the variant changes.

    Args:
        advance: `advance(simulator, steps)` plays the next steps for all agents, so that the metrics count them. The
            caller then adds `steps` to `simulator.steps_done`.
        hindsight: Whether it reads future requests. It is then no entry, and an audit does not count it as a rule.

    """

    advance: Callable[[Any, int], None]
    hindsight: bool = False

    def __call__(self, task: object, agent: str) -> NoReturn:
        raise InputError(f"this policy runs inside the simulator, so it cannot act for {agent}; pass it to evaluate")

    def roll_out(self, simulator: Any, steps: int) -> None:
        """Take the next `steps` steps, which the episodes must still have."""
        self.advance(simulator, steps)
        simulator.steps_done += steps
