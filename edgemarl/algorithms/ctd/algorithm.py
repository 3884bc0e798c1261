"""The algorithm, with what it sees and what it is paid."""

from typing import Any, ClassVar

import numpy as np
import torch
from gymnasium.spaces import Box
from numpy.typing import NDArray
from stable_baselines3 import A2C
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvObs, VecEnvStepReturn, VecEnvWrapper

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.checks import task_env
from edgemarl.algorithms.common.ranges import Share
from edgemarl.algorithms.ctd.policy import SamplingPolicy


class BlindFeatures(BaseFeaturesExtractor):
    """The requested file, and for the cached files their freshness and their share of the recent requests.

    It leaves out `size` and `free`, which tell sizes, and `utility`, which tells importance.
    """

    def __init__(self, observation_space: Box, layout: dict[str, slice]) -> None:
        super().__init__(observation_space, 4 * (layout["cached"].stop - layout["cached"].start))
        self._parts = [layout[name] for name in ("requested", "cached", "freshness", "requests")]
        self._window = float(observation_space.high[layout["requests"].start])

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        requested, cached, freshness, requests = (observations[:, part] for part in self._parts)
        return torch.cat([requested, cached, freshness, cached * requests / self._window], dim=1)


class FreshHits(VecEnvWrapper):
    """Pays nothing for a miss, and for a hit 1 less `freshness_weight` times the copy's age over its lifetime."""

    def __init__(self, venv: VecEnv, freshness_weight: float) -> None:
        super().__init__(venv)
        self._layout, self._weight = task_env(venv, "CTD", "transient").kind.layout, freshness_weight

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, _, dones, infos = self.venv.step_wait()
        reached: NDArray[np.float32] = np.array(observations)
        for index in np.flatnonzero(dones):
            reached[index] = infos[index]["terminal_observation"]
        requested, cached, freshness = (reached[:, self._layout[name]] for name in ("requested", "cached", "freshness"))
        return observations, (requested * cached * (1 - self._weight * (1 - freshness))).sum(axis=1), dones, infos


@supports("transient")
class CTD(A2C):
    """An actor-critic in discrete time that knows popularity and freshness, but neither size nor importance.

    It discounts by `gamma` a request, however long the gap, and replaces the task's reward with its own. Other keyword
    arguments are those of SB3's `A2C`.

    Args:
        policy: "MlpPolicy", which is scored on its likeliest action, or "SamplingPolicy", which draws one.
        env: A transient task, from `make_vec_env`.
        freshness_weight: From 0 to 1: the share of a hit's reward that is lost as the copy ages.

    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {
        "MlpPolicy": ActorCriticPolicy,
        "SamplingPolicy": SamplingPolicy,
    }

    def __init__(
        self, policy: str | type[ActorCriticPolicy], env: GymEnv, freshness_weight: Share = 0.5, **kwargs: Any
    ) -> None:
        self.freshness_weight = freshness_weight
        super().__init__(policy, env, **kwargs)

    def _setup_model(self) -> None:
        if self.env is not None:
            layout = {"layout": dict(task_env(self.env, "CTD", "transient").kind.layout)}
            blind = {"features_extractor_class": BlindFeatures, "features_extractor_kwargs": layout}
            self.policy_kwargs = self.policy_kwargs | blind
        super()._setup_model()

    def collect_rollouts(self, env: VecEnv, *args: Any, **kwargs: Any) -> bool:
        # Wrapped anew each time, because SB3's wrappers cannot be unpickled from a checkpoint.
        return super().collect_rollouts(FreshHits(env, self.freshness_weight), *args, **kwargs)
