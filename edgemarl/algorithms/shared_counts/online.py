"""Servers that exchange no model, but only how often each file was requested."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from edgemarl.core.policies.federation import Federation, Send
from edgemarl.core.policies.tuning import values_of
from edgemarl.extend import InputError, TaskInfo
from edgemarl.families.placement.planning import expected_load, planned_placement
from edgemarl.families.placement.rules.forecasting import DecayedLFU
from edgemarl.families.placement.rules.sharing import network_of
from edgemarl.validation import Schema, validate


class _Arguments(Schema):
    federation_interval: int = Field(default=100, ge=0)
    """With 0 nothing is shared."""
    weight: float = Field(default=0.8, ge=0, le=1)
    """The part of a server's estimate of demand that comes from all requests that it knows of."""
    plan: bool = False
    """Whether the cloud answers with a placement for all servers, and not with the sum of their counts."""


def shared_counts(**given: Any) -> Federation:
    """Return servers that follow `decayed_lfu`, and upload their counts now and then."""
    arguments = validate(_Arguments, given, "arguments")
    cloud = functools.partial(_Planner if arguments.plan else _Adder, arguments.federation_interval)
    return Federation(functools.partial(_Server, arguments), cloud if arguments.federation_interval else None)


class _Server(DecayedLFU):
    def __init__(self, arguments: _Arguments, task: TaskInfo, agent: str) -> None:
        super().__init__(values_of("decayed_lfu", self.PARAMETERS, *task._tuned_on), task, agent)
        self._arguments, self._memory = arguments, self.new_memory(1)
        self._shared, self._unsent = np.zeros((2, self.files), np.int64)
        self._planned: NDArray[Any] | None = None

    def observe(self, observation: NDArray[np.float32], reward: float | None, info: dict[str, Any]) -> None:
        self._observation = observation
        self._unsent += observation[self.layout["requests"]].astype(np.int64)

    def act(self) -> Any:
        return self.choose(self._observation[None], self._memory)[0] if self._planned is None else self._planned

    def receive(self, message: Any) -> Any:
        if message is None:
            counts, self._unsent = self._unsent, np.zeros_like(self._unsent)
            return _narrowed(counts)
        if self._arguments.plan:
            self._planned = np.bincount(message, minlength=self.files)
        else:
            self._shared += message
        return None

    def demand(self, requests: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[np.float32]:
        own, counts = super().demand(requests, memory), self._shared + self._unsent
        return own + self._arguments.weight * (counts * own.sum() / max(counts.sum(), 1) - own)


class _Adder:
    def __init__(self, interval: int, task: TaskInfo) -> None:
        self.interval, self._agents = interval, task.agents

    def exchange(self, step: int, send: Send) -> None:
        if step and step % self.interval == 0:
            counts = np.array([send(agent, None) for agent in self._agents], np.int64)
            for agent, answer in zip(self._agents, self.answers(counts, step), strict=True):
                send(agent, _narrowed(answer))

    def answers(self, counts: NDArray[np.int64], slots: int) -> list[NDArray[Any]]:
        return [counts.sum(axis=0)] * len(counts)


class _Planner(_Adder):
    """Plans as `static` does, taking it that all servers' users ask for the files in the same proportions."""

    def __init__(self, interval: int, task: TaskInfo) -> None:
        super().__init__(interval, task)
        constants = task.constants
        if constants["mean_size"] is not None:
            raise InputError("shared_counts trades files of one size when it plans, so it cannot plan with sizes")
        prices: dict[str, Any] = {key: float(constants[key]) for key in ("cloud_price", "rent", "fetch_price")}
        network = network_of(constants)._replace(**prices)
        self._network = network.unchanged_for(interval)
        self._counts = np.zeros((constants["servers"], constants["files"]))

    def answers(self, counts: NDArray[np.int64], slots: int) -> list[NDArray[Any]]:
        self._counts += counts
        expected = np.outer(self._counts.sum(axis=1) / slots, self._counts.sum(axis=0) / max(self._counts.sum(), 1))
        held = planned_placement(self._network, expected_load(expected, self._network.pooled))
        return [np.flatnonzero(own) for own in held]


def _narrowed(numbers: NDArray[Any]) -> NDArray[Any]:
    return numbers.astype(np.min_scalar_type(numbers.max(initial=0)))
