"""What the policies for the view `sets` share."""

from collections.abc import Mapping
from typing import Any

import torch
from gymnasium.spaces import Dict, Discrete

from edgemarl.extend import InputError


def check_spaces(observations: Any, actions: Any, policy: str, one_choice: bool) -> None:
    """Raise unless these are the spaces of the view `sets`, with one candidate or a score for each as the action."""
    if not isinstance(observations, Dict) or observations.keys() != {"candidates", "context", "mask"}:
        raise InputError(f'{policy} needs view="sets"; in any other view, or without one, use "MlpPolicy"')
    if one_choice and not isinstance(actions, Discrete):
        raise InputError(f"{policy} chooses one candidate, but this action scores all of them; use FactoredDQN")
    if not one_choice and isinstance(actions, Discrete):
        raise InputError(
            f"{policy} scores all candidates, but this action chooses one; use PPO, MaskablePPO or DQN with SetPolicy"
        )


def as_batch(observation: Mapping[str, Any], device: torch.device) -> tuple[dict[str, torch.Tensor], bool]:
    """Return observations as a batch, and whether they were one. SB3 would refuse another number of candidates."""
    if not isinstance(observation, Mapping):
        raise InputError('this policy reads the observations of view="sets", but was given the task\'s own')
    parts = {key: torch.as_tensor(part, dtype=torch.float32, device=device) for key, part in observation.items()}
    is_batch = parts["mask"].ndim == 2
    return {key: part if is_batch else part[None] for key, part in parts.items()}, is_batch
