"""What Mahenge and Kitindi's learners know of each place where a copy could be kept (Eq. 14 to 18)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


def entropy_weights(indicators: NDArray[Any], allowed: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return the weight of each indicator, by how unevenly it is spread over the `allowed` candidates.

    The last two axes of `indicators` are the indicator and the candidate. An indicator that does not vary gets no
    weight, where Eq. 14 would divide 0 by 0. If none varies, the weights are equal.
    """
    allowed = allowed[..., None, :]
    lowest = np.where(allowed, indicators, np.inf).min(axis=-1, keepdims=True)
    # Eq. 14 and 15. The range that the first divides by cancels in the second.
    above = np.where(allowed, indicators - lowest, 0.0)
    total = above.sum(axis=-1, keepdims=True)
    shares = above / np.where(total > 0, total, 1)
    information = -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=-1)
    entropy = information / np.log(np.maximum(allowed.sum(axis=-1), 2))  # Eq. 16
    spread = np.where(total[..., 0] > 0, 1 - entropy, 0.0)
    spread += ~spread.any(axis=-1, keepdims=True)
    return spread / spread.sum(axis=-1, keepdims=True)  # Eq. 17


class Assessment(NamedTuple):
    """The candidates of a batch of observations. A candidate's number is its action."""

    weights: NDArray[np.float64]
    """Of storage and of transmission."""
    costs: NDArray[np.float64]
    """Each candidate's weighted cost (Eq. 18), or 0 if it is not allowed."""


@dataclass(frozen=True)
class Candidates:
    """Estimates each action's storage and transmission cost from an observation and the task's public constants.

    Costs are for one MB, so that they do not depend on the file's size. `CandidateLearner` describes the switches.
    """

    layout: Mapping[str, slice]
    constants: Mapping[str, Any]
    entropy_weighting: bool = True
    victim_cost: bool = True
    may_decline: bool = True

    @property
    def unit(self) -> float:
        """The price of a miss and a write. Costs are given in this unit, which keeps them near 1."""
        constants = self.constants
        return float(constants["transmission_price"] * constants["miss_ms"].mean() + constants["write_price"]) or 1.0

    def allowed(self, observations: NDArray[Any]) -> NDArray[np.bool_]:
        """Return the task's action masks, which follow from the observations, less what `may_decline` rules out."""
        request, holds, latency = (observations[:, self.layout[part]] for part in ("request", "holds", "latency"))
        servers = (request > 0) & (holds == 0) & (latency - latency[:, :1] <= self.constants["max_link_ms"])
        # Choosing a server that holds the file writes nothing, so action 0 stands for that choice too.
        no_copy = self.may_decline | holds.any(axis=1, keepdims=True) | ~servers.any(axis=1, keepdims=True)
        return np.concatenate([no_copy, servers], axis=1)

    def indicators(self, observations: NDArray[Any]) -> NDArray[np.float64]:
        """Return the costs, with the axes (observation, storage or transmission, candidate).

        Storage is writing the copy, and fetching its victim from the cloud again. Transmission is sending the copy, and
        serving the file's coming requests here from the nearest copy that there then is. A file is taken to be asked
        for as often as it lately was.
        """
        counts, holds, latency, victim_count = (
            observations[:, self.layout[part]].astype(np.float64)
            for part in ("counts", "holds", "latency", "victim_count")
        )
        price, miss_ms = self.constants["transmission_price"], self.constants["miss_ms"].mean()
        coming = counts[:, -1:]
        present_ms = np.where(holds > 0, latency, miss_ms).min(axis=1, keepdims=True)
        indicators = np.zeros((len(observations), 2, 1 + holds.shape[1]))
        # A victim that nobody asked for lately still counts once. No victim, which shows as -1, counts as none.
        refetches = self.victim_cost * (victim_count + 1)
        indicators[:, 0, 1:] = self.constants["write_price"] + price * refetches * miss_ms
        indicators[:, 1, :1] = price * coming * present_ms
        indicators[:, 1, 1:] = price * (latency - latency[:, :1] + coming * np.minimum(latency, present_ms))
        return indicators / self.unit

    def assess(self, observations: NDArray[Any]) -> Assessment:
        """Weigh each candidate's two costs."""
        indicators, allowed = self.indicators(observations), self.allowed(observations)
        if self.entropy_weighting:
            weights = entropy_weights(indicators, allowed)
        else:
            weight = self.constants["transmission_weight"]
            weights = np.tile([1 - weight, weight], (len(observations), 1))
        return Assessment(weights, (weights[:, :, None] * indicators).sum(axis=1) * allowed)
