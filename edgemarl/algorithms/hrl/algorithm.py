"""Trains the position predictor, then the vehicles with the RSUs fixed, then the RSUs with the vehicles fixed."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import NonNegativeInt, PositiveInt
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.utils import update_learning_rate

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.checks import refuse_undiscounted
from edgemarl.algorithms.common.updates import descend
from edgemarl.algorithms.common.vehicular.ddpg import VehicularDDPG
from edgemarl.algorithms.hrl.policy import HRLPolicy
from edgemarl.algorithms.hrl.rsu_side import RsuSide
from edgemarl.envs.vector import EdgeVecEnv
from edgemarl.extend import InputError
from edgemarl.validation import ZeroToOne

POSITIONS, VEHICLES, RSUS = range(3)


@supports("vehicular")
class HRL(VehicularDDPG):
    """Zhang et al.'s hierarchical method. One model holds both sides, and controls every agent of the task.

    Until their turn, the RSUs follow the environment's `others`.

    Args:
        policy: "MlpPolicy".
        env: `edgemarl.make_vec_env` of a vehicular task, with `agent_type="vehicle"`. Each vehicle counts a timestep.
        stage_ends: The shares of `learn`'s timesteps at which recording positions ends, and the vehicles' turn does.
        predictor_updates: The gradient steps that fit the predictor to those positions.
        rsu_reward: What an RSU's Q values for a file learn from: that "file"'s cost in its region, or the mean of the
            vehicles' rewards, which is "shared". With the environment's `reward="paper"` that is Eq. 8.
        rsu_learning_rate: Adam's, for the Q network, at the start and at the end of the RSUs' turn.
        rsu_buffer_size: Transitions of an RSU that are kept.
        rsu_batch_size: Those in a mini-batch.
        rsu_gamma: The RSUs' discount.
        rsu_target_interval: Gradient steps between renewals of the target Q network.
        rsu_epsilon: An RSU's chance of exploring, at the start and from the middle of its turn.
        **kwargs: The vehicles' DDPG, as for `VehicularDDPG`.

    """

    policy_aliases = {"MlpPolicy": HRLPolicy}
    policy: HRLPolicy

    def __init__(
        self,
        policy: str | type[HRLPolicy],
        env: GymEnv | str,
        stage_ends: Sequence[ZeroToOne] = (0.02, 0.3),
        predictor_updates: NonNegativeInt = 1500,
        rsu_reward: Literal["file", "shared"] = "file",
        rsu_learning_rate: Sequence[ZeroToOne] = (3e-3, 0.0),
        rsu_buffer_size: PositiveInt = 200_000,
        rsu_batch_size: PositiveInt = 256,
        rsu_gamma: ZeroToOne = 0.7,
        rsu_target_interval: PositiveInt = 100,
        rsu_epsilon: Sequence[ZeroToOne] = (1.0, 0.05),
        **kwargs: Any,
    ) -> None:
        pairs = {"stage_ends": stage_ends, "rsu_learning_rate": rsu_learning_rate, "rsu_epsilon": rsu_epsilon}
        for name, pair in pairs.items():
            if len(pair) != 2:
                raise InputError(f"{name} is {pair}, but it should be two numbers from 0 to 1")
        if stage_ends[0] > stage_ends[1]:
            raise InputError(f"stage_ends is {stage_ends}, but the first stage cannot end after the second")
        refuse_undiscounted("rsu_gamma", rsu_gamma)
        self.stage_ends, self.predictor_updates, self.rsu_reward = stage_ends, predictor_updates, rsu_reward
        self.rsu_learning_rate, self.rsu_epsilon, self.rsu_gamma = rsu_learning_rate, rsu_epsilon, rsu_gamma
        self.rsu_buffer_size, self.rsu_batch_size = rsu_buffer_size, rsu_batch_size
        self.rsu_target_interval = rsu_target_interval
        self.stage, self.rsu_updates = POSITIONS, 0
        self._moves: list[tuple[torch.Tensor, torch.Tensor]] = []
        super().__init__(policy, env, **kwargs)

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Update the side whose turn it is, and pass the turn on when its share of the timesteps is used."""
        progress = 1 - self._current_progress_remaining
        if self.stage == VEHICLES:
            super().train(gradient_steps, batch_size)  # Subproblem 1, Eq. 10
        elif self.stage == RSUS and self.rsu_side.buffer.size():
            self._train_rsus(gradient_steps, progress)  # Subproblem 2, Eq. 11
        if self.stage == POSITIONS and progress >= self.stage_ends[0]:
            self._fit_predictor()
            self.stage = VEHICLES
        if self.stage == VEHICLES and self.stage_ends[1] <= progress < 1:
            self._begin_rsu_turn()
        self.logger.record("train/stage", self.stage)

    def _fit_predictor(self) -> None:
        if self._moves:
            trails, following = map(torch.cat, zip(*self._moves, strict=True))
            self.policy.predictor.fit(trails, following, self.predictor_updates)
        self._moves = []

    def _begin_rsu_turn(self) -> None:
        """Begin the RSUs' turn. An environment changes the policy of the other agents only in new episodes."""
        assert self.env is not None
        self.stage, self.vehicles_env.others = RSUS, self.rsu_side
        self._last_obs = self.env.reset()  # type: ignore[assignment]
        self._begin_episodes()

    def _train_rsus(self, gradient_steps: int, progress: float) -> None:
        policy, turn = self.policy, (self.stage_ends[1], 1)
        self.rsu_side.epsilon = float(np.interp(progress, (turn[0], sum(turn) / 2), self.rsu_epsilon))
        update_learning_rate(policy.optimizer, float(np.interp(progress, turn, self.rsu_learning_rate)))
        for _ in range(gradient_steps):
            loss = self.rsu_side.loss(self.rsu_batch_size, self.rsu_gamma)
            descend(policy.optimizer, loss)
            self.rsu_updates += 1
            if self.rsu_updates % self.rsu_target_interval == 0:
                policy.q_net_target.load_state_dict(policy.q_net.state_dict())
            self.logger.record_mean("train/rsu_loss", loss.item())
        self.logger.record("rollout/exploration_rate", self.rsu_side.epsilon)

    def _act(self, observations: torch.Tensor) -> NDArray[Any]:
        states = self.policy.vehicle_states(observations)
        with torch.no_grad():
            outputs = torch.as_tensor(self._explore(states)) if self.stage == VEHICLES else self.actor(states)
        return self.policy.vehicle_actions(outputs).cpu().numpy()

    def _store_transition(self, *transition: Any) -> None:
        _, _, observations, rewards, dones, _ = transition
        road = self.policy.road
        if self.stage == POSITIONS and not dones.all():
            both = torch.as_tensor(np.array([self._last_obs, observations]), device=self.device)
            before, after = road.trails(both)[:, (both[..., road.vehicle_layout["present"]] > 0).all(dim=0)[:, 0]]
            self._moves.append((before, after[:, 0]))
        if self.stage == RSUS and self.rsu_reward == "shared":
            self.rsu_side.shared_rewards = self._scaled(rewards).reshape(-1, road.vehicles).mean(axis=1)
        super()._store_transition(*transition)

    def _learners(self) -> int:
        return self.n_envs

    def _prepare(self, env: EdgeVecEnv, afresh: bool) -> None:
        if afresh:
            self.stage, self._moves = POSITIONS, []
        if self.stage == RSUS:
            env.others = self.rsu_side

    def _setup_model(self) -> None:
        super()._setup_model()
        self.rsu_side = RsuSide(self.policy, self.rsu_buffer_size, self.n_envs // self.policy.road.vehicles)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "rsu_side", "_moves"]

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        state_dicts, variables = super()._get_torch_save_params()
        return [*state_dicts, "policy.optimizer"], variables
