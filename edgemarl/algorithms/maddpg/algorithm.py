"""MADDPG: a deterministic actor whose critics see the whole team's observations and actions."""

from typing import Any

from pydantic import PositiveInt
from stable_baselines3 import TD3

from edgemarl.algorithms.common.arguments import checks_arguments
from edgemarl.algorithms.common.teams.buffers import replaying_teams
from edgemarl.algorithms.common.teams.size import TeamAlgorithm, team_size
from edgemarl.algorithms.maddpg.policy import MADDPGPolicy


@checks_arguments
class MADDPG(TD3, TeamAlgorithm):
    """TD3 with one actor for all agents, which acts on local observations, and centralised critics.

    Args:
        policy: "MlpPolicy".
        env: A `VecEnv` in which the agents of an episode are consecutive sub-environments.
        n_agents: How many agents an episode has. An environment from `make_vec_env` tells that itself.
        **kwargs: The arguments of SB3's `TD3`. For plain DDPG updates, set `policy_delay=1`, `target_policy_noise=0`
            and `policy_kwargs={"n_critics": 1}`.

    """

    policy_aliases = {"MlpPolicy": MADDPGPolicy}

    def __init__(
        self,
        policy: Any,
        env: Any,
        n_agents: PositiveInt | None = None,
        **kwargs: Any,
    ) -> None:
        self.n_agents = n_agents
        super().__init__(policy, env, **kwargs)

    def _setup_model(self) -> None:
        self.n_agents = team_size(self.env, self.n_agents, "MADDPG")
        self.policy_kwargs = self.policy_kwargs | {"n_agents": self.n_agents}
        with replaying_teams(self, self.n_agents):
            super()._setup_model()
