"""Federation of the servers' two-phase DQNs."""

from typing import Any

import numpy as np
import torch
from pydantic import PositiveInt
from stable_baselines3.common.type_aliases import GymEnv

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.fed_dqn.selection import Exchange, Selection, Subset, SubsetBandit, select
from edgemarl.algorithms.two_phase_dqn.algorithm import TwoPhaseDQN
from edgemarl.algorithms.two_phase_dqn.policy import TwoPhasePolicy


@supports("placement")
class FederatedDQN(TwoPhaseDQN):
    """Each server learns as in `TwoPhaseDQN`, and chosen servers' common layers are averaged for all (Algorithm 7).

    Args:
        policy: "MlpPolicy". See `TwoPhasePolicy` for `policy_kwargs`.
        env: `edgemarl.make_vec_env` of a placement task.
        federation_interval: Slots between rounds (T_s).
        selection: Who uploads: "thompson" (Eq. 7.18), "greedy" (the half with the highest rewards since the last
            round), "random" or "all".
        exchange: The layers that are averaged: "common" (all but the output layer), "all" or "none".
        same_start: Whether the servers' common layers start alike even if `exchange` is "none". Otherwise they always
            do, so a control without federation should set this.
        **kwargs: Those of `TwoPhaseDQN`.

    Attributes:
        statistics: `bytes_uploaded` and `bytes_downloaded` so far.

    """

    def __init__(
        self,
        policy: str | type[TwoPhasePolicy],
        env: GymEnv | str,
        *,
        federation_interval: PositiveInt = 100,
        selection: Selection = "thompson",
        exchange: Exchange = "common",
        same_start: bool = False,
        **kwargs: Any,
    ) -> None:
        self.federation_interval = federation_interval
        self.selection, self.exchange, self.same_start = selection, exchange, same_start
        self.statistics = {"bytes_uploaded": 0, "bytes_downloaded": 0}
        self.uploaders: Subset = ()
        super().__init__(policy, env, **kwargs)
        servers = len(self.policy_kwargs.get("capacity", ()))
        self.bandit = SubsetBandit(servers, np.random.default_rng(self.seed))
        self._round_rewards = np.zeros(servers)

    @torch.no_grad()
    def _setup_model(self) -> None:
        super()._setup_model()
        # A mean of hidden units means something only if they began alike.
        if self.same_start or self.exchange != "none":
            for stacked in self.policy.q_net.common_layers():
                stacked[1:] = stacked[0]
            self.policy.q_net_target.load_state_dict(self.policy.q_net.state_dict())

    def _store_transition(self, *transition: Any) -> None:
        super()._store_transition(*transition)
        *_, rewards, _, _ = transition
        self._round_rewards += rewards.reshape(-1, self.policy.servers).sum(axis=0)  # Eq. 7.16

    def train(self, gradient_steps: int, batch_size: int) -> None:
        """Hold a round if one is due, and then learn locally. So training never ends on layers just averaged."""
        if self.exchange != "none" and self.slots_done and self.slots_done % self.federation_interval == 0:
            self.uploaders = select(self.selection, self.bandit, self.uploaders, self._round_rewards)
            self._round_rewards[:] = 0
            self.aggregate(self.uploaders)
            for name, count in self.statistics.items():
                self.logger.record(f"federation/{name}", count)
        super().train(gradient_steps, batch_size)

    @torch.no_grad()
    def aggregate(self, uploaders: Subset) -> None:
        """Give every server the mean of the uploaders' layers. Their buffers are equally full, so that is Eq. 7.19."""
        for stacked in self.policy.q_net.layers(with_output=self.exchange == "all"):
            stacked[:] = stacked[list(uploaders)].mean(dim=0)
            self.statistics["bytes_uploaded"] += len(uploaders) * stacked[0].nbytes
            self.statistics["bytes_downloaded"] += stacked.nbytes
