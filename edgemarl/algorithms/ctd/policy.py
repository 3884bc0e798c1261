"""An actor that is scored as it trains: by drawing its actions."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.policies import ActorCriticPolicy

from edgemarl.core.policies.protocol import Policy
from edgemarl.extend import Heuristic, InputError, TaskInfo


class SamplingPolicy(ActorCriticPolicy):
    """SB3's `ActorCriticPolicy`, but scored on drawn actions rather than on the likeliest.

    The likeliest action of an undecided actor can be to refuse every file, although it admits half of them in training.
    """

    def make_policy(self, task: TaskInfo, agent: str) -> Policy:
        """Return the policy of `agent`, which draws from the task's generator so that scores repeat."""
        trained, needed = self.observation_space.shape, task.observation_space(agent).shape
        if trained != needed:
            raise InputError(f"the model observes shape {trained}, but {agent} of {task.id} has {needed}")
        return _Drawing(task, agent, self)


class _Drawing(Heuristic):
    def __init__(self, task: TaskInfo, agent: str, actor: ActorCriticPolicy) -> None:
        super().__init__(task, agent)
        self._actor = actor

    @torch.no_grad()
    def choose(self, observation: NDArray[np.float32], memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        admit = torch.ones(len(observation), device=self._actor.device)
        chances = self._actor.get_distribution(self._actor.obs_to_tensor(observation)[0]).log_prob(admit).exp()
        return (self.rng.random(len(observation)) < chances.cpu().numpy()).astype(np.int64)
