"""The transient simulator."""

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.simulator import REWARDS, ratio
from edgemarl.core.threads import for_episodes
from edgemarl.demand.popularity import zipf_cdf
from edgemarl.extend import ByType, Info, Metrics, Simulator
from edgemarl.families.transient import kernels
from edgemarl.families.transient.scenario import TransientScenario


class TransientSimulator(Simulator[TransientScenario]):
    """The router admits the file just requested, or not; then time passes until the next request, which is served.

    Action: 1 admits the file, evicting the copies of lowest utility (Eq. 1) until it fits. The new copy expires after
    the file's lifetime. Admitting is masked, and does nothing, if the file is cached, is larger than the cache, or was
    not the first request of its `decision_interval`.

    Demand: Poisson arrivals at `rate` a second, each for a file drawn from a Zipf distribution (Eq. 8). The request
    that `reset` shows meets an empty cache and is not scored. With `drift`, each episode draws the files' ranks, and
    before each request two files swap theirs with that chance.

    Observation: `free` (Mem), `requested`, and for each file `cached` (b), `freshness` (1 - h), `utility` (y),
    `requests` (d) and `size` (z, as a share of the capacity).

    Reward: 1 if the next request hits. The paper's is Eq. 2, in the state that the step leads to.
    `info["elapsed"]` is the time that the step took.
    """

    rankings: NDArray[np.int64] | None = None
    """With drift, the file at each rank of popularity in each episode."""

    rewards = REWARDS
    _exact_outputs = True

    def __init__(self, scenario: TransientScenario, n_envs: int = 1, split: str = "train", reward: str = "own") -> None:
        super().__init__(scenario, n_envs, split, reward)
        self.episode_steps = scenario.requests
        files = scenario.files
        self.states = np.zeros(n_envs, kernels.EPISODE)
        self.copies = np.zeros((n_envs, len(files)), kernels.COPY)
        self.recent = np.zeros((n_envs, scenario.window), kernels.REQUEST)
        self._slow_parts = np.zeros((n_envs, 2 * len(files)), np.float32)
        self._slow_parts[:, len(files) :] = np.minimum(files["size"], scenario.capacity) / scenario.capacity
        self._world = (scenario.router, files, zipf_cdf(len(files), scenario.zipf))

    def _metrics(self) -> Metrics:
        states = self.states
        return {
            "cost": ratio(states["fetched"], self.steps_done),
            "hit_rate": ratio(states["hits"], self.steps_done),
            "hits": states["hits"].copy(),
            "requests": np.full(self.n_envs, float(self.steps_done)),
            "utility": states["utility"].copy(),
            "paper_reward": ratio(states["paper_reward"], self.steps_done),
            "worth": ratio(states["worth"], self.steps_done),
            "unused_share": ratio(states["free"], self.steps_done),
        }

    def _reset(self, keys: NDArray[np.uint64]) -> tuple[ByType, Info]:
        self.states = kernels.new_episodes(keys)
        self.rankings = kernels.new_rankings(self.scenario.router, keys, len(self.scenario.files))
        self._slow_parts[:, : len(self.scenario.files)] = 0
        observations, _, info = self._step({"router": np.zeros((self.n_envs, 1), np.int64)})
        return observations, {"router": {"action_mask": info["router"]["action_mask"]}}

    def _step(self, actions: ByType) -> tuple[ByType, ByType, Info]:
        episodes, values = self.n_envs, self._observed_values
        observations = np.empty((episodes, 1, values), np.float32)
        rewards, elapsed, masks = np.empty((episodes, 1)), np.empty((episodes, 1)), np.empty((episodes, 1, 2), np.int8)
        state = (*self._world, self.rankings, self.states, self.copies, self.recent, self._slow_parts)
        step = (actions["router"], self.reward == "paper", observations, rewards, elapsed, masks)
        for_episodes(lambda first, stop: kernels.step_request(*state, *step, first, stop), episodes, values)
        return {"router": observations}, {"router": rewards}, {"router": {"elapsed": elapsed, "action_mask": masks}}
