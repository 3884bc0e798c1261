"""The terms that learning from demonstrations adds to the TD loss (section VI-2, after Hester et al., 2018)."""

import torch


def n_step_targets(
    rewards: torch.Tensor, durations: torch.Tensor, last_values: torch.Tensor, gamma: float
) -> torch.Tensor:
    """Return the target of Eq. 7 for each row of steps. Steps past the end of a row have no reward and no duration.

    As published, a reward is discounted from the end of its step, which the one-step target does not do.
    """
    discounts = gamma ** durations.cumsum(dim=1)
    return (discounts * rewards).sum(dim=1, keepdim=True) + discounts[:, -1:] * last_values


def margin_losses(q_values: torch.Tensor, expert_actions: torch.Tensor, margin: float) -> torch.Tensor:
    """Return J_E for each row: how far the expert's action is from leading every other by `margin`."""
    margins = torch.full_like(q_values, margin).scatter(1, expert_actions, 0.0)
    return (q_values + margins).amax(dim=1, keepdim=True) - q_values.gather(1, expert_actions)


def squared_norm(network: torch.nn.Module) -> torch.Tensor:
    """Return J_L2, over weights and biases."""
    return torch.nn.utils.parameters_to_vector(network.parameters()).square().sum()
