"""The two-phase DQN's learning rule and exploration."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.type_aliases import GymEnv

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.placement.per_server_dqn import Batch, PerServerDQN
from edgemarl.algorithms.two_phase_dqn.policy import Exploration, TwoPhasePolicy, most_requested
from edgemarl.algorithms.two_phase_dqn.rewards import FileReward, file_rewards


@supports("placement")
class TwoPhaseDQN(PerServerDQN):
    """Each server learns one soft Q value a file (Zhao, Algorithm 6).

    Args:
        policy: "MlpPolicy". See `TwoPhasePolicy` for `policy_kwargs`.
        env: `edgemarl.make_vec_env` of a placement task.
        exploration: "requests" holds the files most requested in the episode (Eq. 6.16), "random" any files, and
            "greedy" never explores.
        file_reward: "cost" is minus what the file cost (Eq. 6.11). "unsigned" is that cost itself, as Eq. 7.10 is
            printed. "saving" is what holding the file saves this server.
        held_only: Whether only held files' errors count (Eq. 6.19).
        **kwargs: Those of `PerServerDQN`.

    """

    policy_aliases = {"MlpPolicy": TwoPhasePolicy}

    def __init__(
        self,
        policy: str | type[TwoPhasePolicy],
        env: GymEnv | str,
        *,
        exploration: Exploration = "requests",
        file_reward: FileReward = "saving",
        held_only: bool = False,
        **kwargs: Any,
    ) -> None:
        self.exploration, self.file_reward, self.held_only = exploration, file_reward, held_only
        self.requests_so_far: NDArray[np.float32] | float = 0.0
        super().__init__(policy, env, **kwargs)

    def td_errors(self, batch: Batch) -> torch.Tensor:
        assert self.constants is not None
        files = self.policy.files
        held = batch.next_observations[..., files : 2 * files]
        with torch.no_grad():
            rewards = file_rewards(self.file_reward, batch.states, batch.next_observations, self.constants)
            next_values = self.policy.q_net_target(batch.next_observations[..., : 2 * files])
            targets = rewards.add_(next_values, alpha=self.gamma)  # Eq. 6.18
        errors = targets - self.policy.q_net(batch.states)
        return errors * held if self.held_only else errors  # Eq. 6.19

    def _explore(self, greedy: NDArray[Any]) -> NDArray[Any]:
        if self.exploration == "greedy":
            return greedy
        if self.exploration == "random":
            return super()._explore(greedy)
        assert isinstance(self._last_obs, np.ndarray)
        counts = self.requests_so_far = self.requests_so_far + self._last_obs[:, : self.policy.files]
        return most_requested(counts)

    def _begin_episodes(self) -> None:
        super()._begin_episodes()
        self.requests_so_far = 0.0
