"""Subproblem 2: Double DQN for the RSUs, with one pair of Q values for each RSU and file (section 5.2)."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.buffers import ReplayBuffer

from edgemarl.algorithms.common.updates import double_q_values
from edgemarl.algorithms.common.vehicular.spec import state_space
from edgemarl.algorithms.hrl.policy import HRLPolicy
from edgemarl.core.policies.protocol import CentralPolicy, Controller
from edgemarl.extend import ByType, Info, TaskInfo


class RsuSide(CentralPolicy):
    """Controls the RSUs inside the vehicles' environment, explores, and keeps their transitions.

    All RSUs pass through it only so that they share a batch. Each row is still chosen from one RSU's observation.

    Attributes:
        epsilon: An RSU's chance of filling its cache at random in a slot.
        shared_rewards: The latest slot's reward in each episode, if all files learn from that and not their own cost.

    """

    def __init__(self, policy: HRLPolicy, buffer_size: int, episodes: int) -> None:
        self.policy, files, rows = policy, policy.road.files, episodes * policy.road.rsus
        states, held = state_space(policy.rsu_state_size), spaces.Box(0, 1, (files,), np.uint8)
        self.buffer = ReplayBuffer(buffer_size, states, held, policy.device, rows, handle_timeout_termination=False)
        self.buffer.rewards = np.zeros((*self.buffer.rewards.shape, files), np.float32)
        self.epsilon = 1.0
        self.shared_rewards: NDArray[Any] | None = None
        self._before: NDArray[np.float32] | None = None
        self._constants: dict[str, Any] = {}

    def controller(self, task: TaskInfo) -> Controller:
        self._before, self._constants = None, task.constants
        return self

    def act(self, observations: ByType, info: Info) -> ByType:
        """Store the transitions that have just ended, and choose the next caches."""
        seen, files = observations["rsu"], self.policy.road.files
        states = self.policy.rsu_states(torch.as_tensor(seen, device=self.policy.device).flatten(0, 1))
        now = states.cpu().numpy()
        if self._before is not None:
            # The action is the cache that resulted, since not all that an RSU asks for fits.
            held = now[:, :files]
            rewards = self._rewards(info["rsu"]["file_costs"].reshape(-1, files), held > self._before[:, :files])
            self.buffer.add(self._before, now, held, rewards, np.zeros(len(now)), [])
        self._before = now
        scores = self.policy.rsu_actions(states).cpu().numpy()
        explores = np.random.random(len(scores)) < self.epsilon  # noqa: NPY002 (SB3 seeds the global generator)
        scores[explores] = np.random.uniform(-1, 1, (explores.sum(), files))  # noqa: NPY002
        return {"rsu": scores.reshape(*seen.shape[:2], files)}

    def loss(self, batch_size: int, gamma: float) -> torch.Tensor:
        """Return the mean squared error of a mini-batch's Q values against Eq. 18, over all files."""
        batch, policy = self.buffer.sample(batch_size), self.policy
        with torch.no_grad():
            after = batch.next_observations.float()
            values = double_q_values(policy.q_net(after), policy.q_net_target(after))
            targets = batch.rewards.view_as(values) + gamma * values
        chosen = policy.q_net(batch.observations.float()).gather(-1, batch.actions.long()[..., None])
        return torch.nn.functional.mse_loss(chosen, targets)

    def _rewards(self, file_costs: NDArray[Any], inserted: NDArray[np.bool_]) -> NDArray[Any]:
        if self.shared_rewards is not None:
            return self.shared_rewards.repeat(self.policy.road.rsus)[:, None]
        # An RSU is billed for half of each download and all of its filling. This is the whole cost, for each MB.
        per_mb = 2 * file_costs / self._constants["sizes_mb"] - self._constants["fill_price"] * inserted
        return -per_mb / self._constants["base_price"]
