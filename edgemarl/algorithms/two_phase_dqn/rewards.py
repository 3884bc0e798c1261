"""Each file's reward, worked out from what its server observes after the slot."""

from typing import Any

import torch


def file_costs(observations: torch.Tensor, constants: dict[str, Any]) -> tuple[torch.Tensor, torch.Tensor]:
    """Return what a unit of each file would have cost if it had been held, before any fetch, and if it had not."""
    requests, _, neighbours, *_ = observations.split(constants["files"], dim=-1)
    cloud_price, local_price = constants["cloud_price"], float(constants["price"][0, 0])
    edge = requests.sign() / requests.clamp(min=1) if constants["pooled"] else requests
    fetched = cloud_price * torch.where(neighbours > 0, (1 - neighbours) * edge, requests)
    return constants["rent"] + local_price * edge, fetched
