"""Watkins's update, on the decision process of `ewm_dqn`."""

import numpy as np
import torch
from pydantic import NonNegativeFloat
from stable_baselines3.common.type_aliases import GymEnv, Schedule

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.selection.candidate_learner import CandidateLearner, Costs
from edgemarl.algorithms.q_learning.policy import TablePolicy
from edgemarl.extend import InputError
from edgemarl.validation import ZeroToOne


@supports("selection")
class QLearning(CandidateLearner):
    """A table of Q values over discretised features, which learns from each transition once, as it happens.

    Args:
        policy: "MlpPolicy", as for every method here, or "TablePolicy". Both mean the table.
        env: A selection task from `make_vec_env`.
        learning_rate: The share of its error by which a value moves.
        gamma: The discount (psi).
        exploration_fraction: The share of training over which epsilon falls.
        exploration_initial_eps: Where it starts.
        exploration_final_eps: Where it ends.
        entropy_weighting: As in `CandidateLearner`, and so are `victim_cost`, `may_decline` and `costs`.
        tensorboard_log: As in SB3, and so are `verbose`, `seed` and `device`.

    """

    policy_aliases = {"MlpPolicy": TablePolicy, "TablePolicy": TablePolicy}
    policy: TablePolicy

    def __init__(
        self,
        policy: str | type[TablePolicy],
        env: GymEnv,
        learning_rate: NonNegativeFloat | Schedule = 0.1,
        gamma: ZeroToOne = 0.5,
        exploration_fraction: ZeroToOne = 0.5,
        exploration_initial_eps: ZeroToOne = 1.0,
        exploration_final_eps: ZeroToOne = 0.05,
        entropy_weighting: bool = True,
        victim_cost: bool = True,
        may_decline: bool = True,
        costs: Costs = "estimated",
        tensorboard_log: str | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: torch.device | str = "auto",
        _init_setup_model: bool = True,
    ) -> None:
        if not callable(learning_rate) and not 0 < learning_rate <= 1:
            raise InputError(f"learning_rate is {learning_rate}, but a table's should be above 0 and at most 1")
        super().__init__(
            policy,
            env,
            entropy_weighting,
            victim_cost,
            may_decline,
            costs,
            learning_rate=learning_rate,
            gamma=gamma,
            exploration_fraction=exploration_fraction,
            exploration_initial_eps=exploration_initial_eps,
            exploration_final_eps=exploration_final_eps,
            # The buffer holds the latest step alone.
            buffer_size=1,
            train_freq=1,
            learning_starts=0,
            tensorboard_log=tensorboard_log,
            verbose=verbose,
            seed=seed,
            device=device,
            _init_setup_model=_init_setup_model,
        )

    def train(self, gradient_steps: int = 1, batch_size: int = 1) -> None:
        """Move each value that the latest step tried towards its target (Eq. 13), in the order of the agents."""
        buffer, rate = self.replay_buffer, self.lr_schedule(self._current_progress_remaining)
        assert buffer is not None
        following = self.policy(torch.as_tensor(buffer.next_observations[0])).amax(dim=1).cpu().numpy()
        targets = buffer.rewards[0] + self.gamma * following  # Episodes end only by truncation.
        table = self.policy.table.cpu().numpy()
        cells = zip(self.policy.rows(buffer.observations[0]), buffer.actions[0, :, 0], strict=True)
        for cell, target in zip(cells, targets, strict=True):
            table[cell] += rate * (target - table[cell])
        self.policy.table.copy_(torch.from_numpy(table))
        self._n_updates += len(targets)
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/mean_target", np.mean(targets))

    def _create_aliases(self) -> None:
        # There are no networks for DQN to copy between.
        self.q_net = self.q_net_target = torch.nn.Identity()  # type: ignore[assignment]

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy"], []
