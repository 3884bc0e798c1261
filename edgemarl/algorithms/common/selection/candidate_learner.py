"""The decision process that `ewm_dqn` and `q_learning` share: its actions, its exploration and its reward."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import DQN
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv

from edgemarl.algorithms.common.checks import refuse_undiscounted, task_env
from edgemarl.algorithms.common.selection.candidates import Candidates

Costs = Literal["estimated", "paid"]


class CandidatePolicy(BasePolicy):
    """A policy that reads observations through `candidates`."""

    candidates: Candidates

    def allowed_only(self, values: torch.Tensor, observations: torch.Tensor) -> torch.Tensor:
        """Return Q values with minus infinity for each action that is not allowed."""
        allowed = torch.as_tensor(self.candidates.allowed(observations.cpu().numpy()), device=values.device)
        return values.masked_fill(~allowed, -torch.inf)

    def use_constants(self, constants: Mapping[str, Any]) -> None:
        """Read observations by another task's constants from now on."""
        for module in self.modules():
            for name, value in vars(module).items():
                if isinstance(value, Candidates):
                    vars(module)[name] = dataclasses.replace(value, constants=constants)


class CandidateLearner(DQN):
    """Learns the Q values of the places for a copy, with one policy for all servers.

    Args:
        policy: "MlpPolicy".
        env: A selection task from `make_vec_env`.
        entropy_weighting: Whether storage and transmission are weighed by Eq. 14 to 17, or by the task's fixed weights.
        victim_cost: Whether a candidate's storage cost includes fetching its victim again.
        may_decline: Whether a file that nobody holds may be left uncached. The paper's actions are the servers alone.
        costs: The two costs in the reward of Eq. 19: the chosen candidate's "estimated" ones, which are also its
            state, or those "paid" in the step.
        **kwargs: The arguments of SB3's `DQN`.

    """

    policy: CandidatePolicy  # type: ignore[assignment]

    def __init__(
        self,
        policy: str | type[BasePolicy],
        env: GymEnv,
        entropy_weighting: bool = True,
        victim_cost: bool = True,
        may_decline: bool = True,
        costs: Costs = "estimated",
        **kwargs: Any,
    ) -> None:
        self.costs = costs
        switches = {"entropy_weighting": entropy_weighting, "victim_cost": victim_cost, "may_decline": may_decline}
        # `load` builds an empty model, and then gives it the stored `policy_kwargs`.
        if kwargs.get("_init_setup_model", True):
            inner = task_env(env, type(self).__name__, "selection")
            candidates = Candidates(inner.kind.layout, inner.task_info.constants, **switches)
            kwargs["policy_kwargs"] = {**(kwargs.get("policy_kwargs") or {}), "candidates": candidates}
        super().__init__(policy, env, **kwargs)  # type: ignore[arg-type]
        refuse_undiscounted("gamma", self.gamma)

    @property
    def candidates(self) -> Candidates:
        """How observations are read."""
        return self.policy_kwargs["candidates"]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[NDArray[Any], Any]:
        """Return the best allowed actions. Unless `deterministic`, each is a random allowed one with chance epsilon."""
        actions, state = self.policy.predict(observation, state, episode_start, deterministic)
        return (actions if deterministic else self._explore(observation, actions, self.exploration_rate)), state

    def _setup_learn(self, *arguments: Any, **keywords: Any) -> Any:
        # `load` or `set_env` may have brought other prices.
        self.policy.use_constants(task_env(self.env, type(self).__name__, "selection").task_info.constants)
        self.policy_kwargs["candidates"] = self.policy.candidates
        return super()._setup_learn(*arguments, **keywords)

    def _explore(self, observations: NDArray[Any], actions: NDArray[Any], chance: float) -> NDArray[Any]:
        allowed = self.candidates.allowed(np.atleast_2d(observations))
        draws = np.random.random((len(allowed), 1 + allowed.shape[1]))  # noqa: NPY002 (the generator that SB3 seeds)
        any_allowed = np.where(allowed, draws[:, 1:], -1).argmax(axis=1)
        return np.where(draws[:, 0] < chance, any_allowed, actions).reshape(actions.shape)

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        observations = np.asarray(self._last_obs)
        best, _ = self.policy.predict(observations)
        actions = self._explore(
            observations, best, 1 if self.num_timesteps < learning_starts else self.exploration_rate
        )
        return actions, actions

    def _store_transition(
        self,
        replay_buffer: ReplayBuffer,
        buffer_action: NDArray[Any],
        new_obs: Any,
        reward: NDArray[Any],
        dones: NDArray[Any],
        infos: list[dict[str, Any]],
    ) -> None:
        """Store the transition with the reward of Eq. 19 in place of the task's."""
        observations, candidates = np.asarray(self._last_obs), self.candidates
        weights, estimates = candidates.assess(observations)
        if self.costs == "estimated":
            cost = estimates[np.arange(len(estimates)), buffer_action]
        else:
            paid = np.array([(info["storage_cost"], info["transmission_cost"]) for info in infos])
            mb = observations[:, candidates.layout["size"]][:, 0]
            cost = (weights * paid).sum(axis=1) / np.where(mb > 0, mb, 1) / candidates.unit
        super()._store_transition(replay_buffer, buffer_action, new_obs, -cost, dones, infos)
