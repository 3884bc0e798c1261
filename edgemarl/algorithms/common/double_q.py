"""The double-Q estimate of a next state's value (van Hasselt, Guez and Silver, 2016)."""

import torch


def double_q_values(online: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
    """Return the `target` network's value of the action that the `online` network prefers.

    Actions lie along the last axis, which is kept with length 1.
    """
    return target.gather(-1, online.argmax(dim=-1, keepdim=True))
