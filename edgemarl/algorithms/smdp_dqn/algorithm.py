"""The algorithm."""

import math
from typing import Any, ClassVar

import torch
from pydantic import NonNegativeFloat, PositiveInt
from stable_baselines3.common.type_aliases import GymEnv, Schedule
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.dqn.policies import DQNPolicy

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.updates import double_q_values, minimise
from edgemarl.algorithms.independent_dqn.algorithm import IndependentDQN
from edgemarl.algorithms.smdp_dqn.buffer import TimedReplayBuffer, Transitions
from edgemarl.algorithms.smdp_dqn.policy import AdmissionPolicy
from edgemarl.errors import one_of
from edgemarl.extend import InputError
from edgemarl.validation import ZeroToOne


@supports("transient")
class SMDPDQN(IndependentDQN):
    """Double DQN that discounts each transition by the time that it took (Niknia et al., section V-B).

    The defaults are Table II's. Other keyword arguments are those of SB3's `DQN`.

    Args:
        policy: "MlpPolicy". `AdmissionPolicy` lists its `policy_kwargs`.
        env: A transient task, from `make_vec_env`.
        learning_rate: The step size (psi).
        final_learning_rate: If given, the step size falls linearly to this over the training.
        buffer_size: How many transitions are kept (Lambda).
        batch_size: Transitions in an update.
        gamma: The discount over one second, or over one step.
        discount: "elapsed" for `gamma ** elapsed`, or "step" for `gamma`, as in a discrete-time MDP.
        train_freq: Steps between updates.
        target_update_interval: Transitions between copies to the target network (zeta).
        max_grad_norm: If given, gradients are clipped to this norm. The paper does not clip them.

    """

    policy_aliases = {"MlpPolicy": AdmissionPolicy}
    replay_buffer: TimedReplayBuffer
    _buffer_class: ClassVar[type[TimedReplayBuffer]] = TimedReplayBuffer

    def __init__(
        self,
        policy: str | type[DQNPolicy],
        env: GymEnv,
        learning_rate: NonNegativeFloat | Schedule = 5e-4,
        final_learning_rate: NonNegativeFloat | None = None,
        buffer_size: PositiveInt = 5000,
        batch_size: PositiveInt = 64,
        gamma: ZeroToOne = 0.99,
        discount: str = "elapsed",
        train_freq: PositiveInt = 1,
        target_update_interval: PositiveInt = 100,
        max_grad_norm: NonNegativeFloat | None = None,
        **kwargs: Any,
    ) -> None:
        for key, only in (("n_steps", 1), ("optimize_memory_usage", False)):
            if kwargs.get(key, only) != only:
                raise InputError(f"{type(self).__name__} has a replay buffer of its own, which does not take {key}")
        if final_learning_rate is not None:
            if callable(learning_rate):
                raise InputError("learning_rate is a schedule already; leave out final_learning_rate")
            learning_rate = LinearSchedule(learning_rate, final_learning_rate, 1)
        self.discount = one_of("discount", discount, ("elapsed", "step"))
        super().__init__(
            policy,
            env,
            learning_rate,
            buffer_size,
            batch_size=batch_size,
            gamma=gamma,
            train_freq=train_freq,
            target_update_interval=target_update_interval,
            replay_buffer_class=self._buffer_class,
            **kwargs,
        )
        self.max_grad_norm = math.inf if max_grad_norm is None else max_grad_norm

    def train(self, gradient_steps: int, batch_size: int = 64) -> None:
        minimise(self, lambda: self._loss(batch_size), gradient_steps, self.max_grad_norm)

    def _loss(self, batch_size: int) -> torch.Tensor:
        """Draw a batch, and return its mean squared TD error."""
        batch = self.replay_buffer.transitions(self.replay_buffer.draw_uniformly(batch_size))
        return (self._targets(batch) - self.q_net(batch.observations).gather(1, batch.actions)).square().mean()

    def _targets(self, batch: Transitions) -> torch.Tensor:
        """Return r + gamma^tau Q(s', argmax Q(s', b; theta); theta')."""
        return batch.rewards + self.gamma ** self._durations(batch.elapsed) * self._values(batch.next_observations)

    def _durations(self, elapsed: torch.Tensor) -> torch.Tensor:
        return elapsed if self.discount == "elapsed" else torch.ones_like(elapsed)

    @torch.no_grad()
    def _values(self, observations: torch.Tensor) -> torch.Tensor:
        return double_q_values(self.q_net(observations), self.q_net_target(observations))
