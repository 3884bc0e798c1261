"""The algorithm, with what it is paid."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3 import A2C
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvObs, VecEnvStepReturn, VecEnvWrapper

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.checks import task_env
from edgemarl.algorithms.ctd.features import AnonymousFeatures, BlindFeatures
from edgemarl.algorithms.ctd.policy import SamplingPolicy
from edgemarl.validation import ZeroToOne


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
        file_numbers: Whether each file has inputs of its own. The network can then memorise a fixed catalogue's sizes.

    """

    policy_aliases = {
        "MlpPolicy": ActorCriticPolicy,
        "SamplingPolicy": SamplingPolicy,
    }

    def __init__(
        self,
        policy: str | type[ActorCriticPolicy],
        env: GymEnv,
        freshness_weight: ZeroToOne = 0.5,
        *,
        file_numbers: bool = True,
        **kwargs: Any,
    ) -> None:
        self.freshness_weight, self.file_numbers = freshness_weight, file_numbers
        super().__init__(policy, env, **kwargs)

    def _setup_model(self) -> None:
        if self.env is not None:
            env = task_env(self.env, "CTD", "transient")
            known: dict[str, Any] = {"layout": dict(env.kind.layout)}
            if not self.file_numbers:
                known["lifetime"] = env.task_info.constants["lifetime"].tolist()
            features = BlindFeatures if self.file_numbers else AnonymousFeatures
            self.policy_kwargs = self.policy_kwargs | {
                "features_extractor_class": features,
                "features_extractor_kwargs": known,
            }
        super()._setup_model()

    def collect_rollouts(self, env: VecEnv, *args: Any, **kwargs: Any) -> bool:
        return super().collect_rollouts(FreshHits(env, self.freshness_weight), *args, **kwargs)
