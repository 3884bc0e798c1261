"""`filewise` for a router: the requested file is scored by the hits that admitting it adds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.algorithms.filewise.describer import Describer, Floats, Memory, Samples, TargetGenerator, stacked
from edgemarl.algorithms.filewise.scorer import Scorer
from edgemarl.compiled import kernel
from edgemarl.extend import TaskInfo
from edgemarl.families.transient import kernels
from edgemarl.families.transient.scenario import TransientScenario

# How many requests the popularity seen in training weighs, against those of the episode.
_PRIOR_REQUESTS = 500
# Requests after which one admission no longer shows.
_HORIZON = 150
# With `extended`, the weight of the latest request in each running count, and what is added to every count.
_RATES, _PRIOR_COUNT = np.array([0.05, 0.02, 0.007, 0.002]), 0.3


class RouterDescriber(Describer):
    """Describes the requested file, and the copies that admitting it would evict."""

    inputs = 12
    positive = False

    def __init__(self, task: TaskInfo, agents: Sequence[str], scorer: Scorer) -> None:
        super().__init__(task, agents, scorer)
        self._size = self.constants["size"] / self.constants["capacity"]
        self._lifetime, self._importance = (
            self.constants[key] / (self.constants[key].mean() or 1) for key in ("lifetime", "importance")
        )

    def new_memory(self, episodes: int) -> Memory:
        return (np.zeros((episodes, self.constants["files"]), np.float32),)

    def describe(self, observation: Floats, memory: Memory) -> Floats:
        (counts,), files = memory, len(self._size)
        counts += observation[:, self.layout["requested"]]
        prior = _PRIOR_REQUESTS / files * np.exp(self.scorer.popularity()) if len(self.scorer.usual_requests) else 0.5
        return stacked(self._described(observation, _relative(counts + prior)), (len(observation),))[:, :, None]

    def _described(self, observation: Floats, popularity: NDArray[Any]) -> list[Any]:
        """Return the inputs, given an estimate of each file's popularity over the mean file's."""
        parts = ("free", "requested", "cached", "freshness", "utility")
        free, requested, cached, freshness, utility = (observation[:, self.layout[part]] for part in parts)
        files, file, rows = len(self._size), requested.argmax(axis=1), np.arange(len(observation))
        # A file that is held is described as if it were not, so that training knows what the policy would do then.
        others, size = cached * (1 - requested), self._size[file]
        free = free[:, 0] + size * cached[rows, file]
        order = np.where(others > 0, utility, np.inf).argsort(axis=1, kind="stable")
        sizes, worth = (np.take_along_axis(others * each, order, 1) for each in (self._size, popularity * freshness))
        evicted = sizes.cumsum(axis=1) - sizes < (size - free)[:, None]
        own = [np.log(popularity[rows, file]), np.log(size * files), self._lifetime[file], self._importance[file]]
        room = [5 * free, free >= size, np.minimum(free / size, 3), 10 * (sizes * evicted).sum(axis=1)]
        victims = [np.log(0.1 + (worth * chosen).sum(axis=1)) for chosen in (evicted, sizes.cumsum(axis=1) < 0.2)]
        rest = [worth.sum(axis=1) / files, (others * freshness) @ self._size]
        return own + room + victims + rest

    def decide(self, savings: Floats, observation: Floats) -> NDArray[Any]:
        return (savings[:, 0] > 0).astype(np.int64)


class DriftDescriber(RouterDescriber):
    """Also follows each file's popularity at several time scales, so that the scorer can tell when it has changed."""

    inputs = RouterDescriber.inputs + len(_RATES) + 1

    def new_memory(self, episodes: int) -> Memory:
        files = self.constants["files"]
        return np.zeros((episodes, len(_RATES), files)), np.zeros((episodes, files))

    def describe(self, observation: Floats, memory: Memory) -> Floats:
        (counts, waited), requested = memory, observation[:, self.layout["requested"]]
        rows, file = np.arange(len(observation)), requested.argmax(axis=1)
        counts *= 1 - _RATES[:, None]
        counts += requested[:, None]
        waited += 1
        gap = np.log(waited[rows, file] / waited.shape[1])
        waited[rows, file] = 0
        estimates = _relative(counts + _PRIOR_COUNT)
        own = [*np.log(estimates[rows, :, file]).T, gap]
        return stacked(self._described(observation, estimates.mean(axis=1)) + own, (len(observation),))[:, :, None]


def _relative(counts: NDArray[Any]) -> NDArray[Any]:
    """Return counts over their mean along the last axis."""
    return counts * (counts.shape[-1] / counts.sum(axis=-1, keepdims=True))


class RouterTargetGenerator(TargetGenerator):
    """Replays the requests that followed a choice, with and without the admission, keeping all later choices."""

    def watch(self, inputs: Floats, before: Floats, actions: NDArray[Any], after: Floats, infos: list[Any]) -> None:
        asked, following = (seen[:, self.view.layout["requested"]] for seen in (before, after))
        self.view.scorer.count(following)
        elapsed = np.array([info["elapsed"] for info in infos])
        self.steps.append((inputs[:, :, 0].T, asked.argmax(axis=1), following.argmax(axis=1), elapsed, actions))

    def samples(self) -> Samples:
        scenario = self.env.task.scenario
        assert isinstance(scenario, TransientScenario)
        inputs, asked, following, elapsed, actions = (np.stack(part, axis=1) for part in zip(*self.steps, strict=True))
        gains = np.where(self.rng.random(actions.shape) < self.samples_a_step / len(actions), 0.0, np.nan)
        for episode, first in enumerate(asked[:, 0]):
            states, copies = np.zeros(2, kernels.EPISODE), np.zeros((2, len(scenario.files)), kernels.COPY)
            log = (following[episode], elapsed[episode], actions[episode])
            _find_gains(scenario.router, scenario.files, states, copies, first, *log, gains[episode])
        return Samples(inputs[np.isfinite(gains)], gains[np.isfinite(gains)].astype(np.float32))


@kernel
def _find_gains(
    router: kernels.Router,
    files: NDArray[Any],
    states: NDArray[Any],
    copies: NDArray[Any],
    first: int,
    following: NDArray[np.intp],
    elapsed: NDArray[np.float64],
    actions: NDArray[np.int64],
    gains: NDArray[np.float64],
) -> None:
    """Add the hits that admitting gains at each step where `gains` is not NaN. Row 0 is the episode, 1 a branch."""
    kernels.receive(router, files, states[0], copies[0], first, 0.0)
    for step in range(len(actions)):
        if not states[0].admissible:
            gains[step] = np.nan
        for admits in range(0 if np.isnan(gains[step]) else 2):
            states[1] = states[0]
            for place in range(states[0].copies):
                copies[1, place] = copies[0, place]
            for later in range(step, min(step + _HORIZON, len(actions))):
                if (admits if later == step else actions[later]) and states[1].admissible:
                    kernels.admit(router, files, states[1], copies[1])
                kernels.receive(router, files, states[1], copies[1], following[later], elapsed[later])
                gains[step] += (2 * admits - 1) * states[1].hit
        if actions[step] and states[0].admissible:
            kernels.admit(router, files, states[0], copies[0])
        kernels.receive(router, files, states[0], copies[0], following[step], elapsed[step])
