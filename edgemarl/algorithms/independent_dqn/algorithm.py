"""SB3's DQN, with exploration that suits many agents."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3 import DQN

from edgemarl.algorithms.common.arguments import checks_arguments
from edgemarl.algorithms.common.set_policy import SetPolicy


@checks_arguments
class IndependentDQN(DQN):
    """SB3's `DQN`, with the same arguments, in which each agent of each episode decides alone whether to explore.

    SB3 makes that decision once for all sub-environments, so an agent would never explore beside a greedy one.
    """

    policy_aliases = DQN.policy_aliases | {"SetPolicy": SetPolicy}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[NDArray[Any], Any]:
        """Return the best actions. Unless `deterministic`, each is a random one with the chance `exploration_rate`."""
        actions, state = self.policy.predict(observation, state, episode_start, deterministic)
        if not deterministic:
            explores = np.random.random(actions.shape) < self.exploration_rate  # noqa: NPY002 (SB3 seeds this one)
            actions[explores] = [self.action_space.sample() for _ in range(np.count_nonzero(explores))]
        return actions, state
