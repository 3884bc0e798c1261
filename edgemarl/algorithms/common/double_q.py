"""The double-Q estimate of a next state's value (van Hasselt, Guez and Silver, 2016)."""

import torch


def double_q_values(online: torch.Tensor, target: torch.Tensor, allowed: torch.Tensor | None = None) -> torch.Tensor:
    """Return the `target` network's value of the `allowed` action that the `online` network prefers.

    Actions lie along the last axis, which is kept with length 1.
    """
    if allowed is not None:
        online = online.masked_fill(~allowed, -torch.inf)
    return target.gather(-1, online.argmax(dim=-1, keepdim=True))
