"""The actors of a BenchMARL experiment as a policy."""

from typing import Any

import torch
from benchmarl.experiment import Experiment
from benchmarl.models import MlpConfig
from gymnasium.spaces import flatdim
from numpy.typing import NDArray
from tensordict import TensorDict
from torchrl.envs.utils import ExplorationType, set_exploration_type

from edgemarl.core.policies.protocol import Policy, TaskInfo
from edgemarl.errors import InputError


class TrainedPolicy:
    """The `make_policy` of an experiment's actors, without exploration. `torch.save` can store it.

    Give `evaluate` the view that the experiment's task has.

    Args:
        experiment: An experiment on an `EdgeTask`, whose `model_config` is an `MlpConfig`.

    """

    def __init__(self, experiment: Experiment) -> None:
        if not isinstance(experiment.model_config, MlpConfig):
            raise InputError(
                f"the actors have a {type(experiment.model_config).__name__}, but TrainedPolicy needs an MlpConfig, "
                "which has no memory and reads no other agent's observation; the critic may have any model"
            )
        self._actors, self._groups = experiment.group_policies, experiment.group_map
        self._view, self._device = experiment.task.config["view"], experiment.config.train_device
        self._sizes = experiment.task.observation_sizes

    def __call__(self, task: TaskInfo, agent: str) -> Policy:
        if self._sizes.get(agent) != flatdim(task.observation_space(agent)):
            raise InputError(
                f"the experiment has no actor for {agent} of {task.id} with these observations; "
                f"evaluate it on the task that it was trained on, with view={self._view!r}"
            )
        group = task.agent_type(agent)
        return _Agent(self._actors[group], group, task.agent_index(agent), len(self._groups[group]), self._device)


class _Agent:
    def __init__(self, actor: Any, group: str, index: int, count: int, device: Any) -> None:
        self._actor, self._group, self._index, self._count, self._device = actor, group, index, count, device

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: NDArray[Any] | None = None,
    ) -> tuple[NDArray[Any], None]:
        masks = {} if action_masks is None else {"action_mask": action_masks}
        own = TensorDict({"observation": observation} | masks, device=self._device).auto_batch_size_(1)
        # An actor takes a row for each agent of its group, so this agent's observation fills every row.
        rows = own.unsqueeze(1).expand(len(own), self._count)
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            chosen = self._actor(TensorDict({self._group: rows}, [len(own)]))
        return chosen[self._group, "action"][:, self._index].numpy(force=True), None
