"""Deep Q-learning in which every server learns from its own transitions."""

import copy
from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, PositiveInt
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.noise import ActionNoise
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback, Schedule

from edgemarl.algorithms.common.placement.per_server import PerServerPolicy, placement_constants
from edgemarl.algorithms.common.placement.stacked import StackedNetwork
from edgemarl.algorithms.common.updates import descend
from edgemarl.validation import ZeroToOne


class Batch(NamedTuple):
    """Transitions with the axes (server, row, ...). The action is the cache that the next observation shows."""

    states: torch.Tensor
    """Requests and cache (Eq. 6.9)."""
    next_observations: torch.Tensor
    rewards: torch.Tensor


class ServerReplayBuffer(ReplayBuffer):
    """SB3's buffer, sampled so that each server gets only its own transitions."""

    def sample_by_server(self, batch_size: int, servers: int) -> Batch:
        """Return `batch_size` transitions of each server."""
        shape = (servers, batch_size)
        times = np.random.randint(self.size(), size=shape)  # noqa: NPY002 (SB3 seeds the global generator)
        episodes = np.random.randint(self.n_envs // servers, size=shape)  # noqa: NPY002
        rows = episodes * servers + np.arange(servers)[:, None]
        states = self.observations[times, rows, : 2 * self.action_dim]
        arrays = (states, self.next_observations[times, rows], self.rewards[times, rows])
        return Batch(*(self.to_torch(array, copy=False) for array in arrays))


class PerServerQPolicy(PerServerPolicy):
    """Each server's evaluation network and target network, from requests and cache to `outputs` Q values."""

    def build(self, outputs: int, net_arch: list[int], sigmoid: bool, lr_schedule: Schedule) -> None:
        """Make the networks and their optimiser."""
        self.q_net = StackedNetwork(self.servers, [2 * self.files, *net_arch, outputs], sigmoid)
        self.q_net_target = copy.deepcopy(self.q_net).requires_grad_(False)
        # Adam treats each weight alone, so one optimiser for the stack equals one for each server.
        self.optimizer = torch.optim.Adam(self.q_net.parameters(), lr=lr_schedule(1), fused=True)


class PerServerDQN(OffPolicyAlgorithm):
    """The loop of Zhao's Algorithm 6: act, store, take one gradient step, and now and then renew the target network.

    Args:
        policy: "MlpPolicy".
        env: `edgemarl.make_vec_env` of a placement task.
        learning_rate: Adam's.
        buffer_size: Transitions kept by each server.
        batch_size: Transitions in each server's mini-batch.
        gamma: The discount.
        epsilon: A server's chance of exploring in a slot.
        target_update_interval: Slots between renewals of the target network (K).
        policy_kwargs: Arguments of the policy, such as `net_arch`.
        tensorboard_log, verbose, seed, device: As in SB3.

    """

    policy: PerServerQPolicy
    replay_buffer: ServerReplayBuffer

    def __init__(
        self,
        policy: str | type[PerServerQPolicy],
        env: GymEnv | str,
        learning_rate: NonNegativeFloat | Schedule = 1e-3,
        buffer_size: PositiveInt = 2000,
        batch_size: PositiveInt = 32,
        gamma: ZeroToOne = 0.9,
        epsilon: ZeroToOne = 0.1,
        target_update_interval: PositiveInt = 300,
        policy_kwargs: dict[str, Any] | None = None,
        tensorboard_log: str | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: torch.device | str = "auto",
        _init_setup_model: bool = True,
    ) -> None:
        super().__init__(
            policy,
            env,
            learning_rate,
            buffer_size=buffer_size,
            learning_starts=0,
            batch_size=batch_size,
            gamma=gamma,
            replay_buffer_class=ServerReplayBuffer,
            policy_kwargs=dict(policy_kwargs or {}),
            tensorboard_log=tensorboard_log,
            verbose=verbose,
            device=device,
            seed=seed,
            support_multi_env=True,
            sde_support=False,
        )
        self.epsilon = epsilon
        self.target_update_interval = target_update_interval
        self.slots_done = 0
        self._memory: tuple[NDArray[Any], ...] | None = None
        self.constants = placement_constants(self)
        if self.constants is not None:
            self.policy_kwargs["capacity"] = self.constants["capacity"].tolist()
            self.buffer_size *= self.constants["servers"]  # SB3 counts all sub-environments' transitions together.
        if _init_setup_model:
            self._setup_model()

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 4,
        tb_log_name: str | None = None,
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        self.constants = placement_constants(self)  # `load` or `set_env` may have brought other prices.
        if reset_num_timesteps or self._last_obs is None:
            self._begin_episodes()
        name = tb_log_name or type(self).__name__
        return super().learn(total_timesteps, callback, log_interval, name, reset_num_timesteps, progress_bar)

    def train(self, gradient_steps: int, batch_size: int) -> None:
        """Take gradient steps on every server's own loss (Eq. 6.20 and 6.21)."""
        self._update_learning_rate(self.policy.optimizer)
        for _ in range(gradient_steps):
            errors = self.td_errors(self.replay_buffer.sample_by_server(batch_size, self.policy.servers))
            loss = errors.square().sum() / batch_size
            descend(self.policy.optimizer, loss)
            self._n_updates += 1
            self.logger.record_mean("train/loss", loss.item() / self.policy.servers)
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.slots_done += 1
        if self.slots_done % self.target_update_interval == 0:
            self.policy.q_net_target.load_state_dict(self.policy.q_net.state_dict())

    @abstractmethod
    def td_errors(self, batch: Batch) -> torch.Tensor:
        """Return the errors whose squares are minimised. Episodes are only truncated, so every target bootstraps."""

    def _explore(self, greedy: NDArray[Any]) -> NDArray[Any]:
        """Return what each server does if it explores: by default, fill the cache at random."""
        return 1 - np.random.random(greedy.shape)  # noqa: NPY002

    def _begin_episodes(self) -> None:
        self._memory = None

    def _sample_action(
        self, learning_starts: int, action_noise: ActionNoise | None = None, n_envs: int = 1
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        assert self._last_obs is not None
        greedy, self._memory = self.policy.predict(self._last_obs, self._memory)
        explores = np.random.random((n_envs, 1)) < self.epsilon  # noqa: NPY002
        actions = np.where(explores, self._explore(greedy), greedy)  # Eq. 6.17
        return actions, actions

    def _store_transition(self, *transition: Any) -> None:
        super()._store_transition(*transition)
        *_, dones, _ = transition
        if dones.all():
            self._begin_episodes()
