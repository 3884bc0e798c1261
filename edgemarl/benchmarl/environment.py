"""A task as a batched TorchRL environment."""

import secrets
from typing import Any

import torch
from gymnasium.spaces import Discrete
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase
from torchrl.envs.utils import make_composite_from_td

from edgemarl.core.agents import AgentType
from edgemarl.core.policies.protocol import TaskInfo
from edgemarl.core.simulator import ByType, Info
from edgemarl.core.streams import named_key
from edgemarl.core.tasks import Task
from edgemarl.core.views.viewing import Viewing

_ENDINGS = ("done", "terminated", "truncated")


class BatchedEnv(EnvBase):  # type: ignore[misc]
    """Runs `n_envs` training episodes, which begin and end together. Each agent type is a group.

    TorchRL spends far longer on a step than the simulator does, so this is faster than one wrapper for each episode.
    """

    def __init__(
        self, task: Task, n_envs: int, seed: int | None, device: Any, view: str | None, reward: str, reward_scale: float
    ) -> None:
        super().__init__(device=device, batch_size=[n_envs])
        self.simulator, self._reward_scale = task.simulator(n_envs, "train", reward), reward_scale
        self._viewing = Viewing(TaskInfo(task, self.simulator), view)
        self.kinds = self.simulator.agent_types | self._viewing.kinds
        self._set_seed(seed)
        first = self._observed(*self._viewing.begin(*self.simulator.reset(range(n_envs))))
        self.observation_spec = make_composite_from_td(first, unsqueeze_null_shapes=False)
        actions, rewards = Composite(shape=[n_envs]), Composite(shape=[n_envs])
        for name, kind in self.kinds.items():
            shape = (n_envs, kind.count)
            actions[name] = Composite(action=_action_spec(kind, shape), shape=shape)
            rewards[name] = Composite(reward=Unbounded((*shape, 1)), shape=shape)
        self.action_spec, self.reward_spec = actions, rewards
        self.done_spec = Composite(
            {key: Categorical(2, (n_envs, 1), dtype=torch.bool) for key in _ENDINGS}, shape=[n_envs]
        )

    def _set_seed(self, seed: int | None) -> None:
        self._run_seed, self._batches = secrets.randbits(63) if seed is None else seed, 0

    def _reset(self, tensordict: TensorDict | None = None) -> TensorDict:
        # Hashed, so that runs with neighbouring seeds share no episode.
        seeds = [int(named_key("torchrl", self._run_seed, self._batches, row)) for row in range(self.simulator.n_envs)]
        self._batches += 1
        return self._observed(*self._viewing.begin(*self.simulator.reset(seeds)))

    def _step(self, tensordict: TensorDict) -> TensorDict:
        actions = {name: tensordict[name, "action"].numpy(force=True) for name in self.kinds}
        step = self.simulator.step(self._viewing.act(actions))
        result = self._observed(*self._viewing.observe(step.observations, step.info))
        for name, rewards in step.rewards.items():
            result[name, "reward"] = torch.tensor(rewards[..., None] * self._reward_scale, dtype=torch.float32)
        for key in _ENDINGS:
            result[key] = torch.full((*self.batch_size, 1), step.truncated and key != "terminated")
        return result

    def _observed(self, observations: ByType, info: Info) -> TensorDict:
        groups = {}
        for name, kind in self.kinds.items():
            groups[name] = TensorDict({"observation": observations[name]}, [*self.batch_size, kind.count])
            if (masks := info[name].get("action_mask")) is not None:
                groups[name]["action_mask"] = masks.astype(bool)
        return TensorDict(groups, self.batch_size, device=self.device)


def _action_spec(kind: AgentType, shape: tuple[int, int]) -> Any:
    if isinstance(space := kind.action_space, Discrete):
        return Categorical(int(space.n), shape)
    return Bounded(space.low, space.high, space.shape, dtype=torch.float32).expand(*shape, *space.shape)
