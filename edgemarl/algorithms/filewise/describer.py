"""What `filewise` needs of each family: a describer for acting, and a target generator for training."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.algorithms.filewise.scorer import Scorer
from edgemarl.envs.vector import EdgeVecEnv
from edgemarl.extend import Heuristic, TaskInfo

Floats = NDArray[np.float32]
Memory = tuple[NDArray[Any], ...]


class Samples(NamedTuple):
    """The scorer's inputs for some choices, one row each, and what each choice saved."""

    inputs: Floats
    savings: Floats


class Describer(Heuristic):
    """Describes each of an agent's candidates from its own observations, and acts on their scores.

    Rows belong to `agents` in turn, as sub-environments do. No row's action depends on another row.
    """

    inputs: ClassVar[int]
    """How many numbers describe a candidate."""
    positive: ClassVar[bool]
    """Whether savings are never negative, so that the scorer learns their logarithm."""
    guessed: ClassVar[Literal["never", "with known files", "as a further input"]] = "never"
    """When the last input is a guess at the scorer's output."""

    def __init__(self, task: TaskInfo, agents: Sequence[str], scorer: Scorer) -> None:
        super().__init__(task, agents[0])
        self.constants, self.scorer = task.constants, scorer
        self.indices = np.array([task.agent_index(agent) for agent in agents])

    @abstractmethod
    def describe(self, observation: Floats, memory: Memory) -> Floats:
        """Return the scorer's inputs with the axes (input, row, candidate), and update `memory` in place."""

    @abstractmethod
    def decide(self, savings: Floats, observation: Floats) -> NDArray[Any]:
        """Return each row's action, given the expected savings of its candidates."""

    def choose(self, observation: Floats, memory: Memory) -> NDArray[Any]:
        return self.decide(self.scorer.expect(self.describe(observation, memory)), observation)


class TargetGenerator(ABC):
    """Watches all agents through one batch of training episodes, and works out what their choices saved.

    It may use every agent's requests and caches, but neither the demand model nor its hidden state.

    Attributes:
        steps: What `watch` has noted of each step, if the savings are known only at the end.

    """

    gamma: float | None = None
    """The algorithm's argument, which it sets."""

    def __init__(self, view: Any, env: EdgeVecEnv, count: int, rng: np.random.Generator) -> None:
        self.view, self.env, self.rng = view, env, rng
        self.samples_a_step = -(-count // env.task_info.episode_steps)
        self.steps: list[Any] = []
        self._kept = [Samples(np.empty((0, view.inputs), np.float32), np.empty(0, np.float32))]

    @abstractmethod
    def watch(self, inputs: Floats, before: Floats, actions: NDArray[Any], after: Floats, infos: list[Any]) -> None:
        """Take note of one step."""

    def keep(self, inputs: Floats, savings: NDArray[Any]) -> None:
        """Keep a few of one step's candidates, chosen at random."""
        chosen = np.sort(self.rng.choice(savings.size, min(self.samples_a_step, savings.size), replace=False))
        self._kept.append(Samples(inputs.reshape(len(inputs), -1)[:, chosen].T.copy(), savings.ravel()[chosen]))

    def samples(self) -> Samples:
        """Return a sample of the finished episodes' choices: by default, all that was kept."""
        return joined(self._kept)


def joined(parts: Sequence[Samples]) -> Samples:
    """Return several sets of samples as one."""
    return Samples(*(np.concatenate(arrays, dtype=np.float32) for arrays in zip(*parts, strict=True)))


def stacked(values: Sequence[Any], shape: tuple[int, ...]) -> Floats:
    """Return the values, each broadcast to `shape`, along a new first axis."""
    inputs = np.empty((len(values), *shape), np.float32)
    for row, value in zip(inputs, values, strict=True):
        row[:] = value
    return inputs
