"""The table of `q_learning`, and how an observation finds its row."""

import math
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from numpy.typing import NDArray
from stable_baselines3.common.type_aliases import Schedule

from edgemarl.algorithms.common.saving import SavablePolicy
from edgemarl.algorithms.common.selection.candidate_learner import CandidatePolicy
from edgemarl.algorithms.common.selection.candidates import Candidates

# Where each bin but the first begins. A count of 0 means no request, and a victim's count of -1 no victim.
_COUNT_BINS = (1, 2, 3, 5, 9)
_VICTIM_BINS = (0, 1, 2, 4)
_HOLDERS = ("nobody", "only other servers", "this server")
_SHAPE = (len(_COUNT_BINS) + 1, len(_HOLDERS), len(_VICTIM_BINS) + 1, len(_VICTIM_BINS) + 1)


class TablePolicy(SavablePolicy, CandidatePolicy):
    """Picks the allowed candidate of highest Q value in the observation's row of `table`."""

    table: torch.Tensor

    def __init__(
        self, observation_space: Box, action_space: Discrete, lr_schedule: Schedule, candidates: Candidates
    ) -> None:
        super().__init__(observation_space, action_space)
        self.candidates = candidates
        # A parameter, because SB3 finds a policy's device by its parameters.
        self.table = torch.nn.Parameter(torch.zeros(math.prod(_SHAPE), int(action_space.n)), requires_grad=False)

    def rows(self, observations: NDArray[Any]) -> NDArray[np.intp]:
        """Discretise the file's count, who holds it, and the victims' counts here and at the nearest other server."""
        counts, holds, victims = (
            observations[:, self.candidates.layout[part]] for part in ("counts", "holds", "victim_count")
        )
        holder = holds.any(axis=1).astype(np.intp) + (holds[:, 0] > 0)
        here, nearest = np.digitize(victims[:, [0, min(1, victims.shape[1] - 1)]], _VICTIM_BINS).T
        return np.ravel_multi_index((np.digitize(counts[:, -1], _COUNT_BINS), holder, here, nearest), _SHAPE)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """Return the Q values, with minus infinity for each action that is not allowed."""
        rows = torch.as_tensor(self.rows(observations.cpu().numpy()), device=self.table.device)
        return self.allowed_only(self.table[rows], observations)

    def _predict(self, observation: Any, deterministic: bool = True) -> torch.Tensor:
        return self(observation).argmax(dim=1)
