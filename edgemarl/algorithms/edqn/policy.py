"""Keeps or replaces each held file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from pydantic import PositiveInt
from stable_baselines3.common.type_aliases import Schedule

from edgemarl.algorithms.common.placement.per_server import PerServerPolicy, common_capacity
from edgemarl.algorithms.common.placement.stacked import StackedNetwork
from edgemarl.validation import ZeroToOne


class KeepOrReplacePolicy(PerServerPolicy):
    """From the popularity of the newly requested and the held files (Eq. 5.3), decides which to keep (Eq. 5.4).

    Both lists are sorted by popularity and are as long as the cache. The most popular new requests fill free places.

    Args:
        observation_space, action_space: As in SB3.
        lr_schedule: Unused, since no gradient is taken.
        capacity: Each server's. The algorithm sets it.
        net_arch: The sizes of the shared layers.
        history: The share of a file's popularity that is carried into the next slot. Eq. 5.1 has none.

    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        lr_schedule: Schedule,
        capacity: list[int],
        net_arch: Sequence[PositiveInt] = (256, 128),
        history: ZeroToOne = 0.0,
    ) -> None:
        super().__init__(observation_space, action_space, capacity)
        self.net_arch, self.history, self.places = net_arch, history, common_capacity(capacity)
        self.sizes = [2 * self.places, *net_arch, self.places]
        self.network = StackedNetwork(self.servers, self.sizes, sigmoid=True).requires_grad_(False)

    def scores(self, observations: torch.Tensor, memory: torch.Tensor, servers: slice) -> torch.Tensor:
        requests, cached, _, *preference = observations.split(self.files, dim=-1)
        popularity = requests * preference[0] if preference else requests  # Eq. 5.1
        popularity = memory.mul_(self.history).add_(popularity)
        new_values, new_files = self._most_popular(popularity, (requests > 0) & (cached == 0))
        held_values, held_files = self._most_popular(popularity, cached > 0)
        keep = self.network(torch.cat([new_values, held_values], dim=-1).clamp(min=0), servers) > 0.5
        # Kept files score above the new ones, and those above files that stay only if nothing is there to replace them.
        order = torch.linspace(0.3, 0.1, self.places, device=memory.device)
        scores = torch.zeros_like(memory).scatter_add_(-1, new_files, (new_values >= 0) * (order + 0.3))
        return scores.scatter_add_(-1, held_files, (held_values >= 0) * (order + 0.6 * keep))

    def random_genome(self) -> NDArray[np.float32]:
        """Return a new point of the unified search space (Eq. 5.8): the shared layers, then each server's head."""
        fresh = StackedNetwork(self.servers, self.sizes, sigmoid=True).requires_grad_(False)
        parts = [stacked[0] for stacked in fresh.common_layers()] + fresh.output_layer()
        return torch.cat([part.flatten() for part in parts]).numpy()

    def decode(self, genome: NDArray[np.float32], servers: slice) -> None:
        """Give each of `servers` the genome's shared layers and its own head."""
        common, heads = self.network.common_layers(), self.network.output_layer()
        sizes = [stacked[0].numel() for stacked in common] + [stacked.numel() for stacked in heads]
        parts = torch.as_tensor(genome, device=self.device).split(sizes)
        for stacked, part in zip(common, parts, strict=False):
            stacked[servers] = part.view_as(stacked[0])
        for stacked, part in zip(heads, parts[len(common) :], strict=True):
            stacked[servers] = part.view_as(stacked)[servers]

    def _most_popular(self, popularity: torch.Tensor, among: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the popularities and numbers of as many files as the cache has places. Padding has popularity -1."""
        values, files = torch.where(among, popularity, -1.0).sort(dim=-1, descending=True, stable=True)
        return values[..., : self.places], files[..., : self.places]
