"""The parts of an update that several methods share."""

import math
from collections.abc import Callable

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import LinearSchedule


def falling(rate: float) -> LinearSchedule:
    """Return a learning rate that falls from `rate` to a fiftieth of that."""
    return LinearSchedule(rate, rate / 50, end_fraction=1.0)


def descend(optimizer: torch.optim.Optimizer, loss: torch.Tensor, max_grad_norm: float = math.inf) -> None:
    """Take one gradient step on `loss`. The gradient of all the optimiser's weights is clipped as one."""
    optimizer.zero_grad()
    loss.backward()
    if max_grad_norm < math.inf:
        weights = [weight for group in optimizer.param_groups for weight in group["params"]]
        torch.nn.utils.clip_grad_norm_(weights, max_grad_norm, foreach=True)
    optimizer.step()


def minimise(
    model: BaseAlgorithm, batch_loss: Callable[[], torch.Tensor], steps: int, max_grad_norm: float = math.inf
) -> None:
    """Take `steps` gradient steps with the policy's optimiser, each on a new `batch_loss()`, and log them."""
    model.policy.set_training_mode(True)
    model._update_learning_rate(model.policy.optimizer)
    for _ in range(steps):
        loss = batch_loss()
        descend(model.policy.optimizer, loss, max_grad_norm)
        model.logger.record_mean("train/loss", loss.item())
    model._n_updates += steps
    model.logger.record("train/n_updates", model._n_updates, exclude="tensorboard")


def double_q_values(online: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
    """Return the `target` network's value of the action that the `online` network prefers (van Hasselt et al., 2016).

    Actions lie along the last axis, which is kept with length 1.
    """
    return target.gather(-1, online.argmax(dim=-1, keepdim=True))
