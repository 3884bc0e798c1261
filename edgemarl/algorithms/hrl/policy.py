"""The networks of both sides, and the states that they read."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from pydantic import PositiveInt
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from edgemarl.algorithms.common.vehicular.ddpg import VehicularPolicy
from edgemarl.algorithms.common.vehicular.spec import VehicularSpec
from edgemarl.algorithms.hrl.predictor import PositionPredictor
from edgemarl.core.policies.protocol import Policy
from edgemarl.extend import Heuristic, TaskInfo


class HRLPolicy(VehicularPolicy):
    """An actor that all vehicles share, a Q network that all RSUs share, and the position predictor under both.

    `predict` acts for vehicles. `make_policy` serves either type.

    Args:
        observation_space, action_space, lr_schedule: As in SB3.
        road: The task. The algorithm sets it.
        rsu_net_arch: The hidden layers of the Q network.
        lstm_units: The size of the predictor.
        relative: Whether the predictor works on moves, and not on coordinates alone.
        fill_cache: Whether a vehicle keeps files with negative scores too, where they fit.
        **kwargs: As for SB3's `TD3Policy`: `net_arch` is the actor's and the critic's.

    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        lr_schedule: Schedule,
        road: VehicularSpec,
        rsu_net_arch: Sequence[PositiveInt] = (256,),
        lstm_units: PositiveInt = 24,
        relative: bool = True,
        fill_cache: bool = True,
        **kwargs: Any,
    ) -> None:
        sizes = (road.vehicle_state_size, road.files + 1)
        super().__init__(observation_space, action_space, lr_schedule, road, *sizes, **kwargs)
        self.rsu_net_arch, self.fill_cache = list(rsu_net_arch), fill_cache
        self.predictor = PositionPredictor(lstm_units, relative)
        self.rsu_state_size = 4 * road.files + 2
        # Of deleting, keeping and inserting a file, two are possible at a time: it ends up absent, or held.
        layers = create_mlp(self.rsu_state_size, 2 * road.files, self.rsu_net_arch)
        self.q_net = nn.Sequential(*layers, nn.Unflatten(-1, (road.files, 2)))
        self.q_net_target = copy.deepcopy(self.q_net).requires_grad_(False)
        self.optimizer = torch.optim.Adam(self.q_net.parameters(), fused=True)

    @torch.no_grad()
    def vehicle_states(self, observations: torch.Tensor) -> torch.Tensor:
        """Return the state of section 5.1 for each row, with the predicted region as Loc."""
        return self.road.vehicle_states(observations, self.predictor(self.road.trails(observations)))

    def vehicle_actions(self, outputs: torch.Tensor) -> torch.Tensor:
        """Return the task's actions for the actor's `outputs`."""
        return torch.cat([(outputs[:, :-1] + 2) / 3, outputs[:, -1:]], dim=1) if self.fill_cache else outputs

    @torch.no_grad()
    def rsu_states(self, observations: torch.Tensor) -> torch.Tensor:
        """Return the state of section 5.2 for each row: CR, and the Q of the vehicles whose predicted Loc is here.

        Their last requests are counted by file, for those that are due and for the rest. So are the downloads that the
        RSU could serve.
        """
        road, layout = self.road, self.road.rsu_layout
        listed = observations[:, layout["vehicle_listed"]] > 0
        due, remaining, on_base = (observations[:, layout[f"vehicle_{key}"]] for key in ("due", "remaining", "on_base"))
        requests, offsets = (
            observations[:, layout[f"vehicle_{key}"]].unflatten(1, (listed.shape[1], -1))
            for key in ("request", "offsets")
        )
        position = observations[:, None, layout["position"]]
        trails = offsets.unflatten(2, (-1, 2)) + position[:, None]
        predicted = trails[:, :, 0].clone()
        predicted[listed] = self.predictor(trails[listed])
        own = road.regions(position)
        coming = listed & (road.regions(predicted) == own)
        # Only a handover takes a download away from the base station.
        servable = remaining * (1 - on_base * (road.regions(trails[:, :, 0]) == own))
        groups = torch.stack([due, 1 - due, servable], dim=1) * coming[:, None]
        by_file = groups @ requests
        idle = groups[:, :2].sum(dim=2) - by_file[:, :2].sum(dim=2)
        return torch.cat([observations[:, layout["cached"]], by_file.flatten(1), idle], dim=1)

    @torch.no_grad()
    def rsu_actions(self, states: torch.Tensor) -> torch.Tensor:
        """Score each file by its advantage of being held, so that the task packs the best that fit."""
        absent, held = self.q_net(states).unbind(dim=-1)
        return nn.functional.softsign(held - absent)

    def make_policy(self, task: TaskInfo, agent: str) -> Policy:
        """Return the policy of an RSU or a vehicle."""
        self.road.require_same(task)
        return _AgentPolicy(self, task, agent)

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return self.vehicle_actions(self.actor(self.vehicle_states(observation.float())))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        predictor = {"lstm_units": self.predictor.lstm.hidden_size, "relative": self.predictor.relative}
        own = {"rsu_net_arch": self.rsu_net_arch, "fill_cache": self.fill_cache}
        return super()._get_constructor_parameters() | predictor | own


class _AgentPolicy(Heuristic):
    def __init__(self, policy: HRLPolicy, task: TaskInfo, agent: str) -> None:
        super().__init__(task, agent)
        self._policy, self._is_rsu = policy, task.agent_type(agent) == "rsu"

    @torch.no_grad()
    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        policy = self._policy
        seen = torch.as_tensor(observation, dtype=torch.float32, device=policy.device)
        return (policy.rsu_actions(policy.rsu_states(seen)) if self._is_rsu else policy._predict(seen)).cpu().numpy()
