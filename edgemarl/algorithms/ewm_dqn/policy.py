"""The Q network of `ewm_dqn`, and the state that it reads."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from pydantic import PositiveInt
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy

from edgemarl.algorithms.common.selection.candidate_learner import CandidatePolicy
from edgemarl.algorithms.common.selection.candidates import Candidates

_HIDDEN_UNITS = 256


class WeightedCosts(BaseFeaturesExtractor):
    """The state: each candidate's weighted cost (Eq. 18), and the three counts of the requested file."""

    def __init__(self, observation_space: Box, candidates: Candidates) -> None:
        counts = candidates.layout["counts"]
        super().__init__(observation_space, candidates.constants["servers"] + 1 + counts.stop - counts.start)
        self._candidates = candidates

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        seen = observations.cpu().numpy()
        state = np.concatenate(
            [self._candidates.assess(seen).costs, seen[:, self._candidates.layout["counts"]]], axis=1
        )
        # Counts, and the costs that follow from them, span three orders of magnitude.
        return torch.as_tensor(np.log1p(state), dtype=torch.float32, device=observations.device)


class EWMPolicy(DQNPolicy, CandidatePolicy):
    """Picks the allowed candidate of highest Q value."""

    def __init__(
        self,
        observation_space: Box,
        action_space: Discrete,
        lr_schedule: Schedule,
        candidates: Candidates,
        net_arch: list[PositiveInt] | None = None,
        **kwargs: Any,
    ) -> None:
        kwargs |= {"features_extractor_class": WeightedCosts, "features_extractor_kwargs": {"candidates": candidates}}
        layers = [_HIDDEN_UNITS] if net_arch is None else net_arch
        super().__init__(observation_space, action_space, lr_schedule, layers, **kwargs)
        self.candidates = candidates

    def _predict(self, obs: Any, deterministic: bool = True) -> torch.Tensor:
        return self.allowed_only(self.q_net(obs), obs).argmax(dim=1)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"candidates": self.candidates}
