"""Chooses the servers that upload their networks."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Subset = tuple[int, ...]
Selection = Literal["thompson", "greedy", "random", "all"]
Exchange = Literal["common", "all", "none"]


class SubsetBandit:
    """Thompson sampling over the non-empty subsets of the servers (Eq. 7.16 to 7.18).

    Only subsets that were tried have a stored posterior. All others have the uniform prior, and the largest of `n`
    uniform samples is one uniform sample to the power `1 / n`.
    """

    def __init__(self, servers: int, rng: np.random.Generator) -> None:
        self.servers, self.rng = servers, rng
        self.posteriors: dict[Subset, tuple[int, int]] = {}
        self._lowest, self._highest = np.inf, -np.inf

    def choose(self) -> Subset:
        """Return the subset with the highest sample (Eq. 7.18)."""
        samples = {subset: self.rng.beta(a, b) for subset, (a, b) in self.posteriors.items()}
        untried = 2**self.servers - 1 - len(samples)
        if not untried or self.rng.random() ** (1 / untried) < max(samples.values(), default=-1):
            return max(samples, key=samples.__getitem__)
        while (subset := random_subset(self.servers, self.rng)) in samples:
            pass
        return subset

    def update(self, subset: Subset, reward: float) -> None:
        """Count a success for `subset` with the chance that `reward` has between the lowest and highest so far."""
        self._lowest, self._highest = min(self._lowest, reward), max(self._highest, reward)
        span = self._highest - self._lowest
        success = int(self.rng.random() < ((reward - self._lowest) / span if span else 0.5))
        a, b = self.posteriors.get(subset, (1, 1))
        self.posteriors[subset] = (a + success, b + 1 - success)  # Eq. 7.17, which misprints b as a.


def select(rule: str, bandit: SubsetBandit, last: Subset, rewards: NDArray[np.float64]) -> Subset:
    """Return the next uploaders, given the last ones and each server's rewards since then."""
    servers = len(rewards)
    if rule == "all":
        return tuple(range(servers))
    if rule == "random":
        return random_subset(servers, bandit.rng)
    if rule == "greedy":
        return tuple(sorted(np.argsort(-rewards, kind="stable")[: (servers + 1) // 2].tolist()))
    if last:  # The round that has just ended shows what the last choice was worth.
        bandit.update(last, rewards.sum())
    return bandit.choose()


def random_subset(servers: int, rng: np.random.Generator) -> Subset:
    """Return any non-empty subset, each with the same chance."""
    while not (subset := tuple(np.flatnonzero(rng.random(servers) < 0.5).tolist())):
        pass
    return subset
