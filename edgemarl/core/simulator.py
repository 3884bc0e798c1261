"""The interface of every simulator, with the checks and bookkeeping that they share."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.agents import AgentType
from edgemarl.core.metrics import Metrics
from edgemarl.core.output_checks import OutputChecks
from edgemarl.core.scenario import Scenario
from edgemarl.core.streams import episode_keys
from edgemarl.errors import InputError, one_of
from edgemarl.validation import whole_number

SPLITS = ("train", "validation", "test")
REWARDS = ("own", "team", "paper", "difference")
MAX_OBSERVATION_BYTES = 4 * 2**30

ByType = dict[str, NDArray[Any]]
"""For each agent type, an array whose first two axes are the episode and the agent."""
Info = dict[str, dict[str, NDArray[Any]]]
"""For each agent type, named arrays whose first two axes are the episode and the agent."""

_Scenario = TypeVar("_Scenario", bound=Scenario)


class Step(NamedTuple):
    """What one step of all agents in all episodes gives. Its arrays are the caller's to keep."""

    observations: ByType
    rewards: ByType
    truncated: bool
    info: Info


class Simulator(ABC, Generic[_Scenario]):
    """Runs `n_envs` episodes of one scenario in lockstep: arrays in, arrays out.

    A subclass sets `episode_steps`, and defines `_reset`, `_step` and `_metrics`.

    Attributes:
        rewards: The values of `reward` that it offers. "team" is made from "own".
        scenario: The task's settings.
        n_envs: How many episodes run at once.
        agent_types: Each type's agents, spaces and observation layout, by name.
        episode_steps: The length of every episode.
        steps_done: How many steps the current episodes have had.
        seeds: Those of the current episodes. They serve to number episodes of recorded data; draw from the keys.
        failed: Where agents can fail: by episode and agent, which are out of service in the coming step.

    """

    rewards: ClassVar[tuple[str, ...]] = ("own", "team")
    _exact_outputs: ClassVar[bool] = False
    """Whether its arrays are new and have the right types, so that a built-in family can skip the slow `checks`."""
    episode_steps: int
    checks: OutputChecks | None = None
    failed: NDArray[np.bool_] | None = None

    def __init__(self, scenario: _Scenario, n_envs: int = 1, split: str = "train", reward: str = "own") -> None:
        self.scenario = scenario
        self.n_envs = whole_number("n_envs", n_envs, least=1)
        self.split = one_of("split", split, SPLITS)
        self.reward = one_of("reward", reward, self.rewards)
        self.agent_types = {kind.name: kind for kind in scenario.agent_types()}
        self.steps_done = 0
        self.seeds: list[int] = []
        self._started = False
        self._observed_values = sum(kind.count * kind.observation_size for kind in self.agent_types.values())
        if 4 * self._observed_values * self.n_envs > MAX_OBSERVATION_BYTES:
            raise InputError(f"one step of {n_envs:,} episodes would observe over 4 GiB; run fewer at once")

    @property
    def constants(self) -> dict[str, Any]:
        """Capacities, prices and the like, as a policy finds them in `task.constants`."""
        return self.scenario.constants()

    def reset(self, seeds: Iterable[int] | None = None) -> tuple[ByType, Info]:
        """Start one episode for each seed, or unrepeatable ones without seeds, and return what the agents first see."""
        if seeds is None:
            seeds = [secrets.randbits(63) for _ in range(self.n_envs)]
        checked = [whole_number("a seed", seed, least=0) for seed in seeds] if isinstance(seeds, Iterable) else []
        if len(checked) != self.n_envs:
            raise InputError(f"reset takes a list of {self.n_envs} seeds, one for each episode, but got {seeds!r:.60}")
        self.steps_done, self.seeds = 0, checked
        self._started = True
        first = self._reset(episode_keys(self.split, checked))
        observations, info = self.checks.outputs(first, "_reset", ("observations", "info")) if self.checks else first
        return observations, info

    def step(self, actions: Mapping[str, Any]) -> Step:
        """Apply one action for every agent in every episode. Bad actions raise and leave the episodes as they were."""
        self.require_running("the agents")
        if not isinstance(actions, Mapping) or actions.keys() != self.agent_types.keys():
            raise InputError(f"step takes a dict with one array for each agent type: {', '.join(self.agent_types)}")
        checked = {name: self._checked(kind, actions[name]) for name, kind in self.agent_types.items()}
        outputs: Any = self._step(checked)
        if self.checks:
            outputs = self.checks.outputs(outputs, "_step", ("observations", "rewards", "info"))
        observations, rewards, info = outputs
        self.steps_done += 1
        if self.reward == "team":
            everyone = np.concatenate(list(rewards.values()), axis=1).mean(axis=1, keepdims=True)
            rewards = {name: everyone.repeat(own.shape[1], axis=1) for name, own in rewards.items()}
        return Step(observations, rewards, self.steps_done == self.episode_steps, info)

    def metrics(self) -> Metrics:
        """Return the episodes' metrics so far."""
        return self.checks.metrics(self._metrics()) if self.checks else self._metrics()

    def visible_metrics(self) -> Metrics:
        """Return those metrics that an agent's `info` may show."""
        return self.metrics()

    def require_running(self, actor: str) -> None:
        """Raise, naming `actor`, unless an episode is under way."""
        if not self._started:
            raise InputError(f"{actor} acted before the episode began; call reset first")
        if self.steps_done == self.episode_steps:
            raise InputError(f"{actor} acted after the episode ended, at step {self.steps_done}; call reset first")

    def _checked(self, kind: AgentType, actions: Any) -> NDArray[Any]:
        return kind.checked(actions, self.n_envs)

    @abstractmethod
    def _reset(self, keys: NDArray[np.uint64]) -> tuple[ByType, Info]:
        """Start one episode for each key, which is the seed of all its random numbers. Return observations and info."""

    @abstractmethod
    def _step(self, actions: ByType) -> tuple[ByType, ByType, Info]:
        """Return new arrays of observations, rewards and info. For the "team" reward, return each agent's own."""

    @abstractmethod
    def _metrics(self) -> Metrics:
        """Return each metric of the episodes so far, with one value an episode."""


def ratio(part: NDArray[Any], whole: NDArray[Any] | int) -> NDArray[np.float64]:
    """Return `part / whole` for a count `whole`, and `part` where nothing was counted."""
    return part / np.maximum(whole, 1)
