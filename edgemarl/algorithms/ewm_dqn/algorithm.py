"""Algorithm 1 of Mahenge and Kitindi."""

from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveInt
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv, ReplayBufferSamples, Schedule

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.selection.candidate_learner import CandidateLearner, allowed_only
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

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"MlpPolicy": EWMPolicy}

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
        following = allowed_only(self.q_net_target(batch.next_observations), batch.next_observations, self.candidates)
        discounts = self.gamma if batch.discounts is None else batch.discounts
        return batch.rewards + (1 - batch.dones) * discounts * following.amax(dim=1, keepdim=True)

    def train(self, gradient_steps: int, batch_size: int = 32) -> None:
        assert self.replay_buffer is not None
        self.policy.set_training_mode(True)
        self._update_learning_rate(self.policy.optimizer)
        losses = []
        for _ in range(gradient_steps):
            batch = self.replay_buffer.sample(batch_size)
            values = self.q_net(batch.observations).gather(1, batch.actions.long())
            loss = torch.nn.functional.mse_loss(values, self.targets(batch))  # Eq. 20
            self.policy.optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.q_net.parameters(), self.max_grad_norm)
            self.policy.optimizer.step()  # Eq. 21
            losses.append(loss.item())
        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/loss", np.mean(losses))
