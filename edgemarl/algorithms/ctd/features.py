"""What CTD sees of an observation. It never sees `size` and `free`, which tell sizes, nor `utility`."""

import torch
from gymnasium.spaces import Box
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor


class BlindFeatures(BaseFeaturesExtractor):
    """The requested file's number, and by number the cached files' freshness and share of the recent requests."""

    def __init__(self, observation_space: Box, layout: dict[str, slice]) -> None:
        super().__init__(observation_space, 4 * (layout["cached"].stop - layout["cached"].start))
        self._parts = [layout[name] for name in ("requested", "cached", "freshness", "requests")]
        self._window = float(observation_space.high[layout["requests"].start])

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        requested, cached, freshness, requests = (observations[:, part] for part in self._parts)
        return torch.cat([requested, cached, freshness, cached * requests / self._window], dim=1)


class AnonymousFeatures(BaseFeaturesExtractor):
    """The requested file's popularity and lifetime, and the cached files in the order of their popularity."""

    lifetime: torch.Tensor

    def __init__(self, observation_space: Box, layout: dict[str, slice], lifetime: list[float]) -> None:
        super().__init__(observation_space, 3 + 3 * len(lifetime))
        self._parts = [layout[name] for name in ("requested", "cached", "freshness", "requests")]
        self._window = float(observation_space.high[layout["requests"].start])
        self.register_buffer("lifetime", torch.tensor(lifetime, dtype=torch.float32) / max(lifetime), persistent=False)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        requested, cached, freshness, requests = (observations[:, part] for part in self._parts)
        # A count is small beside the window, and those that decide an admission are the smallest.
        popularity = (requests * len(self.lifetime) / self._window).log1p()
        request = [(requested * part).sum(dim=1, keepdim=True) for part in (popularity, self.lifetime, cached)]
        order = (cached * (1 + requests) + freshness / 2).argsort(dim=1, descending=True)
        cache = [part.gather(1, order) for part in (cached, freshness, cached * popularity)]
        return torch.cat([*request, *cache], dim=1)
