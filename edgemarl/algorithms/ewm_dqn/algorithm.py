"""Algorithm 1 of Mahenge and Kitindi."""

from typing import Any

import torch
from pydantic import NonNegativeFloat, PositiveInt
from stable_baselines3.common.type_aliases import GymEnv, ReplayBufferSamples, Schedule

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.selection.candidate_learner import CandidateLearner
from edgemarl.algorithms.common.updates import minimise
from edgemarl.algorithms.ewm_dqn.policy import EWMPolicy
from edgemarl.validation import ZeroToOne


@supports("selection")
class EWMDQN(CandidateLearner):
    """DQN whose state and reward are the candidates' storage and transmission costs under entropy weights.

    Args:
        policy: "MlpPolicy".
        env: A selection task from `make_vec_env`.
        learning_rate: Of Adam.
        buffer_size: How many transitions are kept for replay.
        batch_size: How many are drawn for an update.
        gamma: The discount (psi).
        train_freq: Steps of the environment between updates.
        target_update_interval: Transitions between copies to the target network.
        **kwargs: `entropy_weighting`, `victim_cost`, `may_decline` and `costs`, which `CandidateLearner` describes,
            and the other arguments of SB3's `DQN`.

    """

    policy_aliases = {"MlpPolicy": EWMPolicy}

    def __init__(
        self,
        policy: str | type[EWMPolicy],
        env: GymEnv,
        learning_rate: NonNegativeFloat | Schedule = 1e-3,
        buffer_size: PositiveInt = 10_000,
        batch_size: PositiveInt = 32,
        gamma: ZeroToOne = 0.5,
        train_freq: PositiveInt = 1,
        target_update_interval: PositiveInt = 2000,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            policy,
            env,
            learning_rate=learning_rate,
            buffer_size=buffer_size,
            batch_size=batch_size,
            gamma=gamma,
            train_freq=train_freq,
            target_update_interval=target_update_interval,
            **kwargs,
        )

    @torch.no_grad()
    def targets(self, batch: ReplayBufferSamples) -> torch.Tensor:
        """Return the reward plus the discounted value of the best action that the next state allows (Eq. 13)."""
        following = self.policy.allowed_only(self.q_net_target(batch.next_observations), batch.next_observations)
        discounts = self.gamma if batch.discounts is None else batch.discounts
        return batch.rewards + (1 - batch.dones) * discounts * following.amax(dim=1, keepdim=True)

    def train(self, gradient_steps: int, batch_size: int = 32) -> None:
        minimise(self, lambda: self._loss(batch_size), gradient_steps, self.max_grad_norm)  # Eq. 21

    def _loss(self, batch_size: int) -> torch.Tensor:
        assert self.replay_buffer is not None
        batch = self.replay_buffer.sample(batch_size)
        values = self.q_net(batch.observations).gather(1, batch.actions.long())
        return torch.nn.functional.mse_loss(values, self.targets(batch))  # Eq. 20
