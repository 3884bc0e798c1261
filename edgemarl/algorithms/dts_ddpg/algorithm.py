"""One central DDPG for all agents."""

from typing import Any

import torch
from numpy.typing import NDArray

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.vehicular.ddpg import VehicularDDPG
from edgemarl.algorithms.dts_ddpg.policy import Clocks, DTSPolicy
from edgemarl.core.policies.protocol import CentralPolicy, Controller
from edgemarl.envs.vector import EdgeVecEnv
from edgemarl.extend import ByType, Info, TaskInfo


@supports("vehicular")
class DTSDDPG(VehicularDDPG):
    """Sets all caches on a slow clock and all bids on a fast one, from the joint state. It is centralised.

    It learns from the mean of the vehicles' rewards, so give the environment `reward="team"` or `"paper"`: only those
    include what the RSUs pay. It controls the RSUs itself, in place of the environment's `others`. The arguments are
    `VehicularDDPG`'s, where a transition is one slot of all agents, and `policy_kwargs` has `cache_interval`.
    """

    policy_aliases = {"MlpPolicy": DTSPolicy}
    policy: DTSPolicy

    def _act(self, observations: torch.Tensor) -> NDArray[Any]:
        clocks = self._rsus.clocks
        states = clocks.states(observations.unflatten(0, (-1, self.policy.road.vehicles)))
        return clocks.apply(self._explore(states))["vehicle"].reshape(len(observations), -1)

    def _learners(self) -> int:
        return self.n_envs // self.policy.road.vehicles

    def _prepare(self, env: EdgeVecEnv, afresh: bool) -> None:
        env.others = self._rsus

    def _begin_episodes(self) -> None:
        super()._begin_episodes()
        self._rsus.clocks = Clocks(self.policy)

    def _setup_model(self) -> None:
        super()._setup_model()
        self._rsus = _Obedient(Clocks(self.policy))

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_rsus"]


class _Obedient(CentralPolicy):
    """Hands the environment the RSUs' part of the action that has just been chosen."""

    def __init__(self, clocks: Clocks) -> None:
        self.clocks = clocks

    def controller(self, task: TaskInfo) -> Controller:
        return self

    def act(self, observations: ByType, info: Info) -> ByType:
        return self.clocks.actions
