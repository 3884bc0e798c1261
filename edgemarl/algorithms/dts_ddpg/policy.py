"""One actor for all caches and all bids, and the two clocks on which its outputs take effect."""

import copy
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from pydantic import PositiveInt
from stable_baselines3.common.policies import ContinuousCritic
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule

from edgemarl.algorithms.common.vehicular.ddpg import VehicularPolicy
from edgemarl.algorithms.common.vehicular.spec import VehicularSpec
from edgemarl.core.policies.protocol import CentralPolicy, Controller
from edgemarl.extend import ByType, Info, InputError, TaskInfo
from edgemarl.families.vehicular.kernels import pack
from edgemarl.validation import ZeroToOne


class DTSPolicy(VehicularPolicy):
    """Maps the joint state (Eq. 4) to every RSU's and vehicle's file scores, and then every vehicle's bid.

    `predict` takes all vehicles' rows in the order of the sub-environments, and returns their part of the action.
    `make_policy` is the centralised policy of all agents.

    Args:
        observation_space, action_space, lr_schedule: As in SB3.
        road: The task. The algorithm sets it.
        cache_interval: Slots between ticks of the slow clock.
        max_bid: The bid that an output of 1 stands for.
        **kwargs: As for SB3's `TD3Policy`.

    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        lr_schedule: Schedule,
        road: VehicularSpec,
        cache_interval: PositiveInt = 10,
        max_bid: ZeroToOne = 1.0,
        **kwargs: Any,
    ) -> None:
        self.cache_interval, self.max_bid = cache_interval, max_bid
        self.cache_outputs = (road.rsus + road.vehicles) * road.files
        sizes = (
            road.vehicles * road.vehicle_state_size + road.rsus * road.files + 2,
            self.cache_outputs + road.vehicles,
        )
        super().__init__(observation_space, action_space, lr_schedule, road, *sizes, **kwargs)

    def make_critic(self, features_extractor: BaseFeaturesExtractor | None = None) -> ContinuousCritic:
        arguments = self._update_features_extractor(self.critic_kwargs, features_extractor)
        return _TwoClockCritic(self.cache_outputs, **arguments).to(self.device)

    @property
    def make_policy(self) -> CentralPolicy:
        """The policy of all agents."""
        return _Central(self)

    def predict(
        self,
        observation: NDArray[Any] | dict[str, NDArray[Any]],
        state: Any = None,
        episode_start: NDArray[Any] | None = None,
        deterministic: bool = False,
    ) -> tuple[NDArray[Any], Any]:
        rows, vehicles = np.atleast_2d(np.asarray(observation, np.float32)), self.road.vehicles
        if len(rows) % vehicles:
            raise InputError(f"one actor serves all {vehicles} vehicles, so predict takes a row for each in turn")
        starting = state is None or (episode_start is not None and np.any(episode_start))
        clocks = Clocks(self) if starting else copy.copy(state)
        actions = clocks.act({"vehicle": rows.reshape(-1, vehicles, rows.shape[1])}, {})
        return actions["vehicle"].reshape(len(rows), -1), clocks

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"cache_interval": self.cache_interval, "max_bid": self.max_bid}


class Clocks:
    """Carries out the actor's outputs in one batch of episodes: bids in every slot, and caches on the slow clock.

    Attributes:
        actions: All agents' actions in the latest slot.

    """

    def __init__(self, policy: DTSPolicy) -> None:
        self._policy, self._slot = policy, 0
        self._scores: NDArray[np.float32] = np.zeros(0, np.float32)
        self._rsu_held: NDArray[np.float32] = np.zeros(0, np.float32)
        self.actions: ByType = {}

    def act(self, observations: ByType, info: Info) -> ByType:
        """Return the actions without noise."""
        with torch.no_grad():
            states = self.states(torch.as_tensor(observations["vehicle"], device=self._policy.device))
            return self.apply(self._policy.actor(states).cpu().numpy())

    def states(self, vehicles: torch.Tensor) -> torch.Tensor:
        """Return each episode's joint state. Its last two numbers are the slow clock's phase, and whether it ticks."""
        road, interval = self._policy.road, self._policy.cache_interval
        if self._slot == 0:
            self._rsu_held = np.zeros((len(vehicles), road.rsus, road.files), np.float32)
        phase = self._slot % interval
        parts = (
            road.vehicle_states(vehicles, road.trails(vehicles)[..., 0, :]).flatten(1),
            vehicles.new_tensor(self._rsu_held).flatten(1),
            vehicles.new_tensor([phase / interval, phase == 0]).expand(len(vehicles), 2),
        )
        return torch.cat(parts, dim=1)

    def apply(self, outputs: NDArray[np.float32]) -> ByType:
        """Return the slot's actions. Between ticks, the scores of the last tick stay in force."""
        policy, road = self._policy, self._policy.road
        if self._slot % policy.cache_interval == 0:
            self._scores = outputs[:, : policy.cache_outputs].reshape(len(outputs), -1, road.files)
            self._rsu_held = _packed(self._scores[:, : road.rsus], road)
        self._slot += 1
        bids = policy.max_bid * outputs[:, policy.cache_outputs :, None]
        vehicles = np.concatenate([self._scores[:, road.rsus :], bids], axis=2)
        self.actions = {"rsu": self._scores[:, : road.rsus], "vehicle": vehicles}
        return self.actions


def _packed(scores: NDArray[np.float32], road: VehicularSpec) -> NDArray[np.float32]:
    """Return the caches that RSUs with these scores hold, by the task's public rule."""
    held, sizes_mb = np.zeros(scores.shape, np.float32), np.array(road.sizes_mb)
    for rsu in np.ndindex(scores.shape[:2]):
        files = np.arange(road.files)
        taken = pack(files, scores[rsu].astype(np.float64), road.files, sizes_mb, float(road.rsu_capacity))
        held[rsu][files[:taken]] = 1
    return held


class _TwoClockCritic(ContinuousCritic):
    """Sees the cache outputs only where the slow clock ticks, so that only there do they get a gradient."""

    def __init__(self, cache_outputs: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._cache_outputs = cache_outputs

    def forward(self, obs: torch.Tensor, actions: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return super().forward(obs, self._in_force(obs, actions))

    def q1_forward(self, obs: torch.Tensor, actions: torch.Tensor) -> torch.Tensor:
        return super().q1_forward(obs, self._in_force(obs, actions))

    def _in_force(self, states: torch.Tensor, actions: torch.Tensor) -> torch.Tensor:
        return torch.cat([actions[:, : self._cache_outputs] * states[:, -1:], actions[:, self._cache_outputs :]], dim=1)


class _Central(CentralPolicy):
    def __init__(self, policy: DTSPolicy) -> None:
        self._policy = policy

    def controller(self, task: TaskInfo) -> Controller:
        self._policy.road.require_same(task, "vehicles")
        return Clocks(self._policy)
