"""Each file's reward, worked out from what its server observes after the slot."""

from typing import Any, Literal

import torch

FileReward = Literal["cost", "saving", "unsigned"]


def file_rewards(
    kind: str, states: torch.Tensor, observations: torch.Tensor, constants: dict[str, Any]
) -> torch.Tensor:
    """Return the rewards of the slots that led from `states` to `observations`. `TwoPhaseDQN` describes each kind."""
    files = constants["files"]
    if_held, if_not = file_costs(observations, constants)
    if_held += constants["fetch_price"] * (1 - states[..., files:])
    if kind == "saving":
        return if_not - if_held
    paid = torch.where(observations[..., files : 2 * files] > 0, if_held, if_not)
    return paid if kind == "unsigned" else -paid


def file_costs(observations: torch.Tensor, constants: dict[str, Any]) -> tuple[torch.Tensor, torch.Tensor]:
    """Return what a unit of each file would have cost if it had been held, before any fetch, and if it had not."""
    requests, _, neighbours, *_ = observations.split(constants["files"], dim=-1)
    cloud_price, local_price = constants["cloud_price"], float(constants["price"][0, 0])
    edge = requests.sign() / requests.clamp(min=1) if constants["pooled"] else requests
    fetched = cloud_price * torch.where(neighbours > 0, (1 - neighbours) * edge, requests)
    return constants["rent"] + local_price * edge, fetched
