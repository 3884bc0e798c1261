"""A method that learns from scratch while it is scored, and whose messages are counted."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.policies.protocol import Policy, TaskInfo
from edgemarl.errors import InputError

Send = Callable[[str, Any], Any]
"""Delivers a message to an agent's learner, and returns its reply."""


class Learner(Protocol):
    """One agent's side of a `Federation`. With a coordinator it also needs `receive(message)`, which may reply."""

    def observe(self, observation: NDArray[np.float32], reward: float | None, info: dict[str, Any]) -> None:
        """Learn from what the last action led to. Before the first action there is no reward."""

    def act(self) -> Any:
        """Return the next action."""


class Coordinator(Protocol):
    """The central side of a `Federation`. It observes nothing but the learners' replies."""

    def exchange(self, step: int, send: Send) -> None:
        """Send any messages that are due after `step` steps."""


class Federation:
    """Takes the place of a policy, for a method that is scored while it learns. See docs/federation.md.

    Each episode gets new learners and a new coordinator. In each step, every learner observes, the coordinator
    exchanges messages with them, and every learner acts. The result has the metrics `bytes_uploaded`,
    `bytes_downloaded` and their sum, `bytes_exchanged`.

    Args:
        make_learner: Is called with `(task, agent)`, as a `make_policy` is. It returns an object with
            `observe(observation, reward, info)`, `act()` and, if there is a coordinator, `receive(message)`.
        make_coordinator: Is called with `(task)`. It returns an object with `exchange(step, send)`, where
            `send(agent, message)` returns that learner's reply. Without it, every agent learns alone.

    """

    view: str | None = None

    def __init__(
        self,
        make_learner: Callable[[TaskInfo, str], Learner],
        make_coordinator: Callable[[TaskInfo], Coordinator] | None = None,
    ) -> None:
        for name, maker in (("make_learner", make_learner), ("make_coordinator", make_coordinator or make_learner)):
            if not callable(maker):
                raise InputError(f"{name} should be a class or a function, since each episode starts anew")
        self.make_learner, self.make_coordinator = make_learner, make_coordinator

    def __call__(self, task: TaskInfo, agent: str) -> Policy:
        raise InputError(
            f"a Federation learns while it is scored, so it cannot act as the policy of {agent}; "
            "give it, for all agents, to evaluate or to a study"
        )
