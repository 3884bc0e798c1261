"""The DDPG that both vehicular methods are built on."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, PositiveInt
from stable_baselines3 import DDPG
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.noise import ActionNoise, OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback, Schedule
from stable_baselines3.td3.policies import TD3Policy

from edgemarl.algorithms.common.checks import refuse_undiscounted, task_env
from edgemarl.algorithms.common.vehicular.spec import VehicularSpec, state_space
from edgemarl.envs.vector import EdgeVecEnv
from edgemarl.extend import InputError
from edgemarl.validation import ZeroToOne

# Lillicrap et al.'s pull of the noise towards 0 in each step.
_NOISE_THETA = 0.15


class VehicularPolicy(TD3Policy):
    """An actor and a critic over `states` and `actions` numbers, behind the spaces of one vehicle."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        lr_schedule: Schedule,
        road: VehicularSpec,
        states: int,
        actions: int,
        **kwargs: Any,
    ) -> None:
        kwargs = {"net_arch": [64, 64], "n_critics": 1, "optimizer_kwargs": {"fused": True}, **kwargs}
        super().__init__(state_space(states), spaces.Box(-1, 1, (actions,)), lr_schedule, **kwargs)
        self.observation_space, self.action_space, self.road = observation_space, action_space, road

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"road": self.road}


class VehicularDDPG(DDPG):
    """SB3's DDPG (Eq. 12 to 16) on the vehicles' environment, with states and actions that a subclass derives.

    Args:
        policy: "MlpPolicy".
        env: `edgemarl.make_vec_env` of a vehicular task, with `agent_type="vehicle"`. Each vehicle counts a timestep.
        learning_rate: Adam's, for the actor and the critic.
        buffer_size: Transitions kept.
        batch_size: Transitions in a mini-batch.
        tau: The weight of Eq. 15 and 16.
        gamma: The discount.
        train_freq: Slots between gradient steps.
        noise_sigma: The size of each step of the Ornstein-Uhlenbeck noise.
        policy_kwargs: Arguments of the policy, such as `net_arch`.
        tensorboard_log, verbose, seed, device: As in SB3.

    """

    policy: VehicularPolicy
    replay_buffer: ReplayBuffer

    def __init__(
        self,
        policy: str | type[VehicularPolicy],
        env: GymEnv | str,
        learning_rate: NonNegativeFloat | Schedule = 1e-3,
        buffer_size: PositiveInt = 20_000,
        batch_size: PositiveInt = 64,
        tau: ZeroToOne = 0.01,
        gamma: ZeroToOne = 0.9,
        train_freq: PositiveInt = 1,
        noise_sigma: NonNegativeFloat = 0.2,
        policy_kwargs: dict[str, Any] | None = None,
        tensorboard_log: str | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: torch.device | str = "auto",
        _init_setup_model: bool = True,
    ) -> None:
        refuse_undiscounted("gamma", gamma)
        logging: dict[str, Any] = {"tensorboard_log": tensorboard_log, "verbose": verbose}
        super().__init__(
            policy,
            env,
            learning_rate,
            buffer_size,
            learning_starts=0,
            batch_size=batch_size,
            tau=tau,
            gamma=gamma,
            train_freq=train_freq,
            policy_kwargs=dict(policy_kwargs or {}),
            seed=seed,
            device=device,
            _init_setup_model=False,
            **logging,
        )
        self.noise_sigma = noise_sigma
        self._begun: tuple[NDArray[Any], ...] = ()
        if self.env is not None:
            self.policy_kwargs["road"] = VehicularSpec.of(self.vehicles_env.task_info)
        if _init_setup_model:
            self._setup_model()

    @property
    def vehicles_env(self) -> EdgeVecEnv:
        """The environment, without its wrappers."""
        env = task_env(self.env, type(self).__name__, "vehicular")
        if env.kind.name != "vehicle":
            raise InputError(f'{type(self).__name__} controls the RSUs itself; make its env with agent_type="vehicle"')
        return env

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 4,
        tb_log_name: str | None = None,
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        env, others = self.vehicles_env, self.vehicles_env.others
        if reset_num_timesteps or self._last_obs is None:
            self._begin_episodes()
        self._prepare(env, reset_num_timesteps)
        try:
            name = tb_log_name or type(self).__name__
            return super().learn(total_timesteps, callback, log_interval, name, reset_num_timesteps, progress_bar)
        finally:
            env.others = others

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Update the critic (Eq. 13 and 14), the actor (Eq. 12) and their targets (Eq. 15 and 16)."""
        if self.replay_buffer.size():
            super().train(gradient_steps, batch_size)

    @abstractmethod
    def _learners(self) -> int:
        """Return how many transitions each slot gives."""

    @abstractmethod
    def _prepare(self, env: EdgeVecEnv, afresh: bool) -> None:
        """Get ready to learn, `afresh` or on from where it was. `env.others` may be replaced until `learn` ends."""

    def _begin_episodes(self) -> None:
        self._begun = ()
        self._noise.reset()

    def _setup_model(self) -> None:
        # A stand-in, or SB3 would set aside room for whole observations.
        self.replay_buffer = ReplayBuffer(1, self.observation_space, self.action_space)
        super()._setup_model()
        states, actions, rows = self.actor.observation_space, self.actor.action_space, self._learners()
        self.replay_buffer = ReplayBuffer(
            self.buffer_size, states, actions, self.device, rows, handle_timeout_termination=False
        )
        # One process over all rows: SB3's vectorised noise loops in Python.
        mean = np.zeros((rows, self.replay_buffer.action_dim), np.float32)
        self._noise = OrnsteinUhlenbeckActionNoise(mean, np.full_like(mean, self.noise_sigma), _NOISE_THETA, dt=1)

    def _explore(self, states: torch.Tensor) -> NDArray[np.float32]:
        """Store the transitions that end in `states`, and begin the next with the actor's noisy actions."""
        with torch.no_grad():
            actions = np.clip(self.actor(states).cpu().numpy() + self._noise(), -1, 1)
        seen = states.cpu().numpy()
        if len(self._begun) == 3:
            before, chosen, rewards = self._begun
            # Episodes are only truncated, so every target bootstraps.
            self.replay_buffer.add(before, seen, chosen, rewards, np.zeros(len(seen)), [])
        self._begun = (seen, actions)
        return actions

    def _sample_action(
        self, learning_starts: int, action_noise: ActionNoise | None = None, n_envs: int = 1
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        actions = self._act(torch.as_tensor(self._last_obs, device=self.device))
        return actions, actions

    @abstractmethod
    def _act(self, observations: torch.Tensor) -> NDArray[Any]:
        """Return the vehicles' actions in training."""

    def _store_transition(self, *transition: Any) -> None:
        _, _, self._last_obs, rewards, dones, _ = transition
        if dones.all():
            self._begin_episodes()
        elif self._begun:
            self._begun = (*self._begun[:2], self._scaled(rewards).reshape(self._learners(), -1).mean(axis=1))

    def _scaled(self, rewards: NDArray[Any]) -> NDArray[Any]:
        """Return Eq. 8 as it is, and costs as shares of one vehicle's part of the reference cost."""
        env = self.vehicles_env
        constants = env.task_info.constants
        return rewards * (1 if env.simulator.reward == "paper" else constants["vehicles"] / constants["reference_cost"])

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_begun", "_noise"]
