"""The eviction simulator."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import ByType, Info, InputError, Metrics, Simulator, derive, for_episodes, uniform
from edgemarl.families.eviction import kernels
from edgemarl.families.eviction.classic import served_under
from edgemarl.families.eviction.demand import NO_SIZES, START, Requests, draw
from edgemarl.families.eviction.kernels import CACHE, CHOICES, OBJECT, Network, Outputs, State
from edgemarl.families.eviction.queues import new_nodes
from edgemarl.families.eviction.scenario import EvictionScenario
from edgemarl.families.eviction.tree import ORIGIN

MAX_STATE_BYTES = 32 * 2**30
_BYTES_A_REQUEST = 16
# Finding and describing a cache's candidates takes about as long as writing this many observed values.
_VALUES_A_REQUEST = 1000


class EvictionSimulator(Simulator[EvictionScenario]):
    """A step is one request. It arrives at a leaf, and goes up until a cache holds its object, or else to the origin.

    Action: each cache that the request passed names a candidate to drop. 0 is the new object, which is then not
    admitted. 1 to 16 are the least recently used objects, oldest first, and 17 to 32 are drawn from the others. The
    choice is evicted, and then the least recently used objects until the new one fits. If it fits as it is, 1 is an
    empty place and the only other action. All other caches may take only action 0, and so may one that is smaller than
    the object. A masked action counts as the highest allowed one.

    Observation: `reached`, the links `above` the cache to where the request was served and `below` it to the leaf,
    whether the `origin` served it, the `free` share and the number `held`. Then, for each action, its candidate's
    `age`, last three `gaps`, `count` and `size`. A cache that the request did not reach sees zeros.

    Reward: 0 during the warm-up. After it, 1 for the cache that served the step's request. If the objective is latency,
    each cache instead pays for the link above it if the request passed it, and the leaf also pays `access_ms`.

    Attributes:
        requests: Those of the current episodes, future ones included.

    """

    _exact_outputs = True
    requests: Requests

    def __init__(self, scenario: EvictionScenario, n_envs: int = 1, split: str = "train", reward: str = "own") -> None:
        super().__init__(scenario, n_envs, split, reward)
        self.episode_steps, tree = scenario.steps, scenario.tree
        self._stretch = scenario.stretch_of(split) if scenario.recorded else None
        self._network = Network(tree.parents, scenario.capacities, (scenario.memory * scenario.places).astype(np.int64))
        most_objects = min(self.episode_steps, self._stretch.log.objects.max() + 1 if self._stretch else math.inf)
        bytes_each = len(tree.parents) * OBJECT.itemsize * int(most_objects) + _BYTES_A_REQUEST * self.episode_steps
        if n_envs * bytes_each > MAX_STATE_BYTES:
            raise InputError(
                f"{n_envs:,} episodes of {self.episode_steps:,} requests could take over "
                f"{MAX_STATE_BYTES // 2**30} GiB; run fewer at once, or lower requests or capacity"
            )
        # By cache, and last for the origin: whether a request that starts there passes each cache.
        self._on_path = np.array([np.isin(range(len(tree.parents)), path) for path in (*tree.paths, [])], np.float64)

    @property
    def served(self) -> NDArray[np.int16]:
        """By episode and step so far, the cache that served the request, or `ORIGIN`."""
        return self.state.served

    def follow(self, steps: int, policy: str) -> None:
        """Let every cache follow a classic policy. The whole episodes are worked out before their first `steps`."""
        if not self.steps_done:
            scenario = self.scenario
            self.served[:] = served_under(policy, self.requests, scenario.tree, scenario.capacities, scenario.unscored)

    def _reset(self, keys: NDArray[np.uint64]) -> tuple[ByType, Info]:
        objects, leaves, sizes = zip(*map(self._requests_of, self.seeds, keys), strict=True)
        self.requests = Requests(np.array(objects), np.array(leaves, np.int16), np.array(sizes))
        shape, count = (self.n_envs, len(self.scenario.parents)), int(self.requests.objects.max()) + 1
        self.state = State(
            keys,
            np.zeros((self.n_envs, self.episode_steps), np.int16),
            np.zeros(shape, CACHE),
            new_nodes(OBJECT, count, shape),
            np.zeros((*shape, min(count, self.scenario.capacities.max())), np.uint32),
            np.zeros((*shape, CHOICES), np.uint32),
        )
        return self._advance(None, 0)

    def _requests_of(self, seed: int, key: np.uint64) -> Requests:
        scenario, steps = self.scenario, self.episode_steps
        if self._stretch is None:
            return Requests(*draw(scenario.model, key, steps, scenario.tree.leaves), NO_SIZES)
        if episodes := scenario.most_episodes(self.split):
            start = steps * _spread(seed, episodes)
        else:
            start = int(uniform(np.uint64(derive(key, START)), 0) * (len(self._stretch.rows) - steps + 1))
        return self._stretch.requests(start, steps, scenario.tree.leaves)

    def _step(self, actions: ByType) -> tuple[ByType, ByType, Info]:
        step = self.steps_done
        observations, info = self._advance(np.minimum(actions["cache"], self._allowed - 1), step + 1)
        return observations, {"cache": self._rewards(step) * (step >= self.scenario.unscored)}, info

    def _advance(self, actions: NDArray[np.int64] | None, step: int) -> tuple[ByType, Info]:
        """Take the actions on the request before `step`, and return what the caches see of that step's."""
        shape, world = self.state.caches.shape, (self._network, self.requests, self.state)
        seen = np.zeros((*shape, self.agent_types["cache"].observation_size), np.float32)
        outputs = Outputs(seen, np.zeros((*shape, CHOICES), np.int8), np.ones(shape, np.int64))
        outputs.masks[:, :, 0], self._allowed = 1, outputs.allowed

        def work(first: int, stop: int) -> None:
            if actions is not None:
                kernels.decide(*world, actions, step - 1, first, stop)
            if step < self.episode_steps:
                kernels.arrive(*world, outputs, step, first, stop)

        for_episodes(work, self.n_envs, _VALUES_A_REQUEST)
        return {"cache": seen}, {"cache": {"action_mask": outputs.masks}}

    def _rewards(self, step: int) -> NDArray[np.float64]:
        scenario, leaves, served = self.scenario, self.requests.leaves[:, step], self.served[:, step]
        caches = np.arange(len(scenario.parents))
        if scenario.objective == "hit_rate":
            return (served[:, None] == caches).astype(np.float64)
        passed = self._on_path[leaves] - self._on_path[served]
        return -passed * scenario.miss_costs - scenario.access_ms * (leaves[:, None] == caches)

    def _metrics(self) -> Metrics:
        scored = slice(self.scenario.unscored, self.steps_done)
        leaves, served, sizes = self.requests.leaves[:, scored], self.served[:, scored], self.requests.sizes[:, scored]
        hit, count, to_origin = served != ORIGIN, served.shape[1], self._on_path @ self.scenario.links_ms

        def mean(values: NDArray[Any]) -> NDArray[np.float64]:
            return values.sum(axis=1, dtype=np.float64) / max(count, 1)

        latency = mean(self.scenario.access_ms + to_origin[leaves] - to_origin[served])
        return {
            "hit_rate": mean(hit),
            "latency_ms": latency,
            "cost": latency.copy() if self.scenario.objective == "latency_ms" else mean(~hit),
            "leaf_hit_rate": mean(served == leaves),
            "byte_hit_rate": mean(hit * sizes) / mean(sizes) if sizes.size else mean(hit),
            "hits": hit.sum(axis=1, dtype=np.float64),
            "requests": np.full(self.n_envs, float(count)),
        }


def _spread(seed: int, episodes: int) -> int:
    """Return the episode of a seed. The first seeds take each episode once. Golden strides spread them over the log."""
    stride = next(each for each in range(round(0.618 * episodes), episodes + 1) if math.gcd(each, episodes) == 1)
    return seed * stride % episodes
