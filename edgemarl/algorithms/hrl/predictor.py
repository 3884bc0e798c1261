"""The LSTM that predicts where a vehicle will be in the next slot (section 6.1)."""

import torch
from torch import nn

from edgemarl.algorithms.common.updates import descend

_BATCH, _LEARNING_RATE = 256, 0.01


class PositionPredictor(nn.Module):
    """Maps recent positions, newest first and as shares of the map, to the next one.

    Args:
        units: The size of the LSTM.
        relative: Whether it also reads each position's offset from the newest, and predicts the move. The paper's
            reads and predicts coordinates alone. Untrained, a relative one says that vehicles stay put.

    """

    typical_move: torch.Tensor

    def __init__(self, units: int = 24, relative: bool = True) -> None:
        super().__init__()
        self.relative = relative
        self.lstm = nn.LSTM(4 if relative else 2, units, batch_first=True)
        self.head = nn.Linear(units, 2)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        self.register_buffer("typical_move", torch.ones(()))

    def forward(self, trails: torch.Tensor) -> torch.Tensor:
        """Return a position for each trail. The axes of `trails` are (row, age, direction)."""
        inputs, newest = 4 * (trails - 0.5), trails[:, :1]
        if self.relative:
            inputs = torch.cat([inputs, (trails - newest) / self.typical_move], dim=-1)
        outputs = self.head(self.lstm(inputs.flip(1))[0][:, -1])
        return newest[:, 0] + self.typical_move * outputs if self.relative else 0.5 + outputs / 4

    def fit(self, trails: torch.Tensor, following: torch.Tensor, updates: int) -> None:
        """Minimise the squared distance to the `following` positions, at a learning rate that falls to 0."""
        if not len(trails):
            return
        self.typical_move.copy_((following - trails[:, 0]).square().mean().sqrt().clamp(min=1e-6))
        optimizer = torch.optim.Adam(self.parameters(), _LEARNING_RATE, fused=True)
        schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, updates)
        self.train()
        for _ in range(updates):
            rows = torch.randint(len(trails), (_BATCH,))
            loss = ((self(trails[rows]) - following[rows]) / self.typical_move).square().mean()
            descend(optimizer, loss)
            schedule.step()
