"""What agents of one type see and do."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import ArrayLike, NDArray

from edgemarl.errors import InputError

# Any other layout would make numba compile its kernels again.
_KERNEL_READY: tuple[Literal["C", "A", "W"], ...] = ("C", "A", "W")


class Part(NamedTuple):
    """One named stretch of an observation: `size` numbers, each from `low` to `high`."""

    size: int
    low: ArrayLike = 0.0
    high: ArrayLike = 1.0


@dataclass(frozen=True)
class AgentType:
    """Agents that have the same spaces, and so can share a policy.

    Args:
        name: Such as "server". The agents are then called `server_0` and so on.
        count: How many there are.
        parts: The parts of an observation by name, in their order.
        action_space: One agent's, as a `Discrete` or a bounded `Box` of Gymnasium.

    """

    name: str
    count: int
    parts: Mapping[str, Part]
    action_space: Box | Discrete

    @cached_property
    def agents(self) -> tuple[str, ...]:
        """The agents' names, in the order of their rows in the simulator's arrays."""
        return tuple(f"{self.name}_{number}" for number in range(self.count))

    @cached_property
    def layout(self) -> dict[str, slice]:
        """Where each part lies in an observation."""
        layout, start = {}, 0
        for name, part in self.parts.items():
            layout[name] = slice(start, start + part.size)
            start += part.size
        return layout

    @cached_property
    def observation_size(self) -> int:
        """The length of one observation."""
        return sum(part.size for part in self.parts.values())

    @cached_property
    def observation_space(self) -> Box:
        """The parts, end to end."""
        low = np.concatenate([np.full(part.size, part.low, np.float32) for part in self.parts.values()])
        high = np.concatenate([np.full(part.size, part.high, np.float32) for part in self.parts.values()])
        return Box(low, high, dtype=np.float32)

    @cached_property
    def action_shape(self) -> tuple[int, ...]:
        """The shape of one agent's action in one episode."""
        return self.action_space.shape or ()

    @property
    def has_usable_actions(self) -> bool:
        """Whether rules, methods and fingerprints can draw from the action space."""
        space = self.action_space
        return (isinstance(space, Discrete) and space.start == 0) or (isinstance(space, Box) and space.is_bounded())

    def with_part(self, name: str, part: Part) -> "AgentType":
        """Return the same agents, with one more part at the end of their observations."""
        return replace(self, parts={**self.parts, name: part})

    def stack(self, actions: list[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        """Stack one action of `shape` per agent along a new first axis, or raise naming the agent that spoils it."""
        try:
            stacked = np.array(actions)
            if stacked.shape[1:] == shape and stacked.dtype.kind in "biuf":
                return stacked
        except (ValueError, TypeError, RuntimeError):
            pass
        return np.array([_numbers(action, shape, agent) for agent, action in zip(self.agents, actions, strict=True)])

    def checked(self, actions: Any, episodes: int) -> NDArray[Any]:
        """Return a batch of actions as kernels take it: contiguous int64, float32 or float64. Raise if one is bad."""
        batch = self.converted(actions, episodes)
        self.refuse_nan(batch)
        return batch

    def converted(self, actions: Any, episodes: int) -> NDArray[Any]:
        """Do what `checked` does, but for the search for NaN, which has to read a whole batch of scores."""
        shape = (episodes, self.count, *self.action_shape)
        batch = _numbers(actions, shape, f"the {self.name} agents")
        if isinstance(self.action_space, Discrete):
            choices = int(self.action_space.n)
            if batch.dtype.kind == "f" or batch.min() < 0 or batch.max() >= choices:
                self._refuse(batch, ~np.isin(batch, np.arange(choices)), f"a whole number from 0 to {choices - 1}")
            return np.require(batch, np.int64, _KERNEL_READY)
        # Doubles stay doubles: narrowing them would merge scores that differ.
        return np.require(batch, np.float32 if batch.dtype == np.float32 else np.float64, _KERNEL_READY)

    def refuse_nan(self, batch: NDArray[Any]) -> None:
        """Raise if a converted batch holds NaN."""
        if batch.dtype.kind == "f" and math.isnan(batch.max()):
            self._refuse(batch, np.isnan(batch), "a number")

    def _refuse(self, batch: NDArray[Any], bad: NDArray[np.bool_], wanted: str) -> None:
        if bad.any():
            place = tuple(np.argwhere(bad)[0])
            episode = f" in episode {place[0]} of the batch" if len(batch) > 1 else ""
            value = "NaN" if np.isnan(batch[place]) else batch[place]
            raise InputError(f"the action of {self.agents[place[1]]}{episode} holds {value}, which is not {wanted}")


def _numbers(action: Any, shape: tuple[int, ...], owner: str) -> NDArray[Any]:
    try:
        array = np.asarray(action)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"the action of {owner} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"the action of {owner} is not made of numbers: {action!r:.60}")
    if array.shape != shape:
        raise InputError(f"the action of {owner} has shape {array.shape}, but it should have shape {shape}")
    return array
