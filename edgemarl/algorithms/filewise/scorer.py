"""The network that every file or candidate shares."""

import itertools
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from edgemarl.algorithms.filewise.dense import relu_layer

# Candidates scored at once: few enough that their hidden layers stay in the processor's cache.
_CHUNK = 16_384
_MOST_LOG_SAVING = 20.0


class Scorer(nn.Module):
    """From a candidate's description to what choosing it is expected to save.

    Attributes:
        positive: Whether the output is the saving's logarithm.
        guessed: Whether the last input is a guess at the output, to which the layers add a correction. They do not
            see the guess if it comes after the `inputs` that they were made for.
        usual_requests: Each file's requests in training, or nothing if the model is to fit any library.
        counted_rows: The agent-steps in which they were made.

    """

    usual_requests: torch.Tensor
    counted_rows: torch.Tensor

    def __init__(self, inputs: int, net_arch: Sequence[int], positive: bool, guessed: bool, known_files: int) -> None:
        super().__init__()
        self.positive, self.guessed = positive, guessed
        self.layers = nn.ModuleList(nn.Linear(*sizes) for sizes in itertools.pairwise([inputs, *net_arch, 1]))
        for parameter in self.layers[-1].parameters() if guessed else ():
            nn.init.zeros_(parameter)
        self.register_buffer("usual_requests", torch.zeros(known_files, dtype=torch.float64))
        self.register_buffer("counted_rows", torch.zeros((), dtype=torch.int64))

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        *hidden, last = self.layers
        values = inputs[:, : self.layers[0].in_features]
        for layer in hidden:
            values = relu_layer(cast(nn.Linear, layer), values)
        return last(values)[:, 0] + inputs[:, -1] if self.guessed else last(values)[:, 0]

    @torch.no_grad()
    def expect(self, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the expected savings of candidates whose inputs lie along the first axis."""
        rows = torch.as_tensor(inputs.reshape(len(inputs), -1), device=self.usual_requests.device).T
        outputs = self(rows) if len(rows) <= _CHUNK else torch.cat([self(chunk) for chunk in rows.split(_CHUNK)])
        savings = outputs.clamp_(max=_MOST_LOG_SAVING).exp_() if self.positive else outputs
        return savings.cpu().numpy().reshape(inputs.shape[1:])

    def loss(self, inputs: torch.Tensor, savings: torch.Tensor) -> torch.Tensor:
        """Return a loss that is least at the mean saving. Poisson's keeps popular files from drowning out the rest."""
        if self.positive:
            return nn.functional.poisson_nll_loss(self(inputs).clamp(max=_MOST_LOG_SAVING), savings)
        return nn.functional.mse_loss(self(inputs), savings)

    def count(self, requests: NDArray[Any]) -> None:
        """Add some rows of requests by file to `usual_requests`."""
        if len(self.usual_requests):
            self.usual_requests += torch.as_tensor(requests.sum(axis=0), device=self.usual_requests.device)
            self.counted_rows += len(requests)

    def mean_requests(self) -> NDArray[np.float64]:
        """Return each file's requests at one agent in one step of training."""
        return self.usual_requests.cpu().numpy() / max(int(self.counted_rows), 1)

    def popularity(self) -> NDArray[np.float32] | float:
        """Return the logarithm of each file's usual requests over the mean file's, or 0 if files are not known."""
        counts = self.usual_requests.cpu().numpy() + 1
        return np.log(counts / counts.mean()).astype(np.float32) if len(counts) else 0.0
