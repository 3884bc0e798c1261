"""One soft Q value for each file, and the two phases that turn them into a cache."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import torch
from gymnasium import spaces
from numpy.typing import NDArray
from pydantic import Field, PositiveInt
from stable_baselines3.common.type_aliases import Schedule

from edgemarl.algorithms.common.placement.per_server_dqn import PerServerQPolicy

Exploration = Literal["requests", "random", "greedy"]


class TwoPhasePolicy(PerServerQPolicy):
    """Smooths each file's Q value over the slots, and holds the files with the highest.

    Args:
        observation_space, action_space, lr_schedule: As in SB3.
        capacity: Each server's. The algorithm sets it.
        net_arch: The sizes of the hidden layers.
        sigmoid: Whether the output layer has the thesis's sigmoid.
        beta: The weight of the previous slot's Q value.
        fill_cache: Whether to hold files with negative Q values too, as the thesis does.

    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        lr_schedule: Schedule,
        capacity: list[int],
        net_arch: Sequence[PositiveInt] = (256, 128),
        sigmoid: bool = False,
        beta: Annotated[float, Field(ge=0, lt=1)] = 0.95,
        fill_cache: bool = True,
    ) -> None:
        super().__init__(observation_space, action_space, capacity)
        self.net_arch, self.sigmoid, self.beta, self.fill_cache = net_arch, sigmoid, beta, fill_cache
        self.build(self.files, list(net_arch), sigmoid, lr_schedule)

    def scores(self, observations: torch.Tensor, memory: torch.Tensor, servers: slice) -> torch.Tensor:
        return two_phases(self.q_net(observations[..., : 2 * self.files], servers), memory, self.beta, self.fill_cache)


def two_phases(q_values: torch.Tensor, memory: torch.Tensor, beta: float, fill_cache: bool) -> torch.Tensor:
    """Smooth the files' Q values into `memory`, and return the action that holds the files with the highest."""
    memory.lerp_(q_values, 1 - beta)  # Phase I, Eq. 6.13 and 6.14.
    # Phase II, Eq. 6.15: the task holds the highest positive scores. Doubles keep close values apart.
    values = memory.double()
    if fill_cache:
        values = values - values.amin(dim=-1, keepdim=True) + 1e-30
    return values / (1 + values.abs().amax(dim=-1, keepdim=True))


def most_requested(counts: NDArray[Any]) -> NDArray[Any]:
    """Return the action that holds the files with the most requests so far (Eq. 6.16)."""
    return (1 + counts) / (1 + counts.max())
