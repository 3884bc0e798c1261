"""The combinatorial DQN's learning rule."""

import torch

from edgemarl.algorithms.combinatorial_dqn.policy import CombinatorialPolicy
from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.placement.per_server import require_no_sizes
from edgemarl.algorithms.common.placement.per_server_dqn import Batch, PerServerDQN


@supports("placement")
class CombinatorialDQN(PerServerDQN):
    """Each server runs a classical DQN with one action for each content of its cache. Arguments: `PerServerDQN`'s."""

    policy_aliases = {"MlpPolicy": CombinatorialPolicy}
    policy: CombinatorialPolicy

    def _setup_model(self) -> None:
        require_no_sizes(self)
        super()._setup_model()

    def td_errors(self, batch: Batch) -> torch.Tensor:
        files = self.policy.files
        with torch.no_grad():
            next_values = self.policy.q_net_target(batch.next_observations[..., : 2 * files]).amax(dim=-1)
        chosen = self.policy.output_of(batch.next_observations[..., files : 2 * files])
        return batch.rewards + self.gamma * next_values - self.policy.q_net.chosen(batch.states, chosen)
