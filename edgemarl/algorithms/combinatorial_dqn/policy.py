"""One Q value for each possible content of a cache."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import torch
from gymnasium import spaces
from pydantic import PositiveInt
from stable_baselines3.common.type_aliases import Schedule

from edgemarl.algorithms.common.placement.per_server import common_capacity
from edgemarl.algorithms.common.placement.per_server_dqn import PerServerQPolicy
from edgemarl.extend import InputError

MAX_OUTPUTS = 200_000


class CombinatorialPolicy(PerServerQPolicy):
    """Holds the combination of files with the highest Q value. Its arguments are those of `TwoPhasePolicy`."""

    contents: torch.Tensor
    """The files of each output, in colexicographic order."""
    binomials: torch.Tensor

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        lr_schedule: Schedule,
        capacity: list[int],
        net_arch: Sequence[PositiveInt] = (256, 128),
        sigmoid: bool = False,
    ) -> None:
        super().__init__(observation_space, action_space, capacity)
        self.net_arch, self.sigmoid = net_arch, sigmoid
        held = common_capacity(capacity)
        outputs = math.comb(self.files, held)
        if outputs > MAX_OUTPUTS:
            raise InputError(
                f"holding {held} of {self.files} files takes a network with about 10^{math.log10(outputs):.1f} "
                f"outputs; the limit is {MAX_OUTPUTS:,}"
            )
        contents = sorted(itertools.combinations(range(self.files), held), key=lambda files: files[::-1])
        self.register_buffer("contents", torch.tensor(contents), persistent=False)
        # Entries above the number of outputs are never part of a sum, and might not fit 64 bits.
        binomials = [[min(math.comb(file, k), outputs) for k in range(held + 1)] for file in range(self.files)]
        self.register_buffer("binomials", torch.tensor(binomials), persistent=False)
        self.build(outputs, list(net_arch), sigmoid, lr_schedule)

    def scores(self, observations: torch.Tensor, memory: torch.Tensor, servers: slice) -> torch.Tensor:
        best = self.q_net(observations[..., : 2 * self.files], servers).argmax(dim=-1)
        return torch.zeros_like(memory).scatter_(-1, self.contents[best], 1.0)

    def output_of(self, cached: torch.Tensor) -> torch.Tensor:
        """Return the output that stands for each full cache: its rank in the combinatorial number system."""
        held, files = cached.long(), torch.arange(self.files, device=cached.device)
        return (self.binomials[files, held.cumsum(dim=-1)] * held).sum(dim=-1, keepdim=True)
