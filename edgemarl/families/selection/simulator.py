"""The selection simulator."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.simulator import REWARDS, ratio
from edgemarl.core.threads import for_episodes
from edgemarl.extend import ByType, Info, InputError, Metrics, Simulator
from edgemarl.families.selection import kernels
from edgemarl.families.selection.compiled_rules import Rule, roll_out_stretch
from edgemarl.families.selection.difference import serving_savings, writing_costs
from edgemarl.families.selection.scenario import SelectionScenario
from edgemarl.families.selection.state import empty_state, empty_tallies, state_bytes

MAX_STATE_BYTES = 32 * 2**30
# A server's step, mostly counting requests, takes about as long as writing this many observed values.
_VALUES_A_SERVER = 400


class SelectionSimulator(Simulator[SelectionScenario]):
    """Each server sees its request, if it has one, and chooses where a copy of the file is kept.

    Action: 0 keeps no copy, 1 keeps it here, 2 at the nearest other server, and so on. A server that holds the file or
    lies beyond `max_link_ms` is masked, and without a request all are.

    Step: the requests are served from the nearest copy, which that refreshes, or else from the cloud. Then the copies
    are written in agent order, each cache evicting by `eviction`. A file larger than the cache is not written.

    Cost: transmission (by MB and ms, for serving and for sending a copy) and storage (by MB, for each copy written),
    under fixed weights. `info` has both, unweighted, as `transmission_cost` and `storage_cost`.

    Observation: `request`, `size`, `counts` (in this server's last 10, 100 and 1,000 requests, this one included), and
    for each server, nearest first, `holds`, `latency`, `free` and `victim_count`.

    Reward: minus the cost of the server's own request and copy (Eq. 19, with the fixed weights).
    """

    rewards = REWARDS
    _exact_outputs = True

    def __init__(self, scenario: SelectionScenario, n_envs: int = 1, split: str = "train", reward: str = "own") -> None:
        super().__init__(scenario, n_envs, split, reward)
        workload = scenario.workload
        self._network, self._demand = scenario.network, workload.demand
        self.episode_steps = workload.steps
        fitting = (
            self._network.capacity // workload.smallest if workload.smallest else [workload.files] * scenario.servers
        )
        most_requests = len(self._demand.files) or workload.steps * scenario.servers
        self._sizes = (workload.files, min(int(np.minimum(fitting, workload.files).sum()), most_requests))
        if n_envs * state_bytes(self._network, *self._sizes) > MAX_STATE_BYTES:
            raise InputError(
                f"the caches of {n_envs:,} episodes could take over {MAX_STATE_BYTES // 2**30} GiB; "
                "run fewer at once, or lower capacity"
            )
        self.state = empty_state(self._network, np.zeros(n_envs, np.uint64), *self._sizes)

    def _metrics(self) -> Metrics:
        def total(field: str) -> NDArray[np.float64]:
            return self.state.servers[field].sum(axis=1, dtype=np.float64)

        hits, misses = total("local_hits") + total("neighbour_hits"), total("misses")
        requests, transmission, storage = hits + misses, total("total_transmission"), total("total_storage")
        cost, uncached = self._weighted(transmission, storage), self._weighted(total("total_uncached"), 0.0)
        return {
            "cost": ratio(cost, requests),
            "hit_rate": ratio(hits, requests),
            "hits": hits,
            "requests": requests,
            "misses": misses,
            "local_hit_rate": ratio(total("local_hits"), requests),
            "latency_ms": ratio(total("total_ms"), requests),
            "transmission_cost": ratio(transmission, requests),
            "storage_cost": ratio(storage, requests),
            "saving": np.divide(uncached - cost, uncached, out=np.zeros(self.n_envs), where=uncached > 0),
        }

    def follow(self, rule: Rule, steps: int) -> None:
        """Take the next `steps` steps, which the episode must still have, under a built-in rule."""
        self.require_running("the agents")
        stretch = (self.steps_done, self.steps_done + steps)
        arguments = (rule, self._network, self._demand, self.state, self._tallies, stretch, self.episode_steps)
        work = steps * self.scenario.servers * _VALUES_A_SERVER
        for_episodes(functools.partial(roll_out_stretch, *arguments), self.n_envs, work)
        self.steps_done = stretch[1]

    def _reset(self, keys: NDArray[np.uint64]) -> tuple[ByType, Info]:
        self.state, outputs = empty_state(self._network, keys, *self._sizes), self._new_outputs()
        self._tallies = empty_tallies(self._network, self.n_envs, self._sizes[1])
        kernels.begin(self._network, self._demand, self.state, outputs)
        return {"server": outputs.observations}, {"server": {"action_mask": outputs.masks}}

    def _step(self, actions: ByType) -> tuple[ByType, ByType, Info]:
        if self.reward != "difference":
            return self._step_servers(actions)
        savings, sizes = serving_savings(self._network, self.state), self.state.servers["size"].copy()
        observations, _, info = self._step_servers(actions)
        transmission, storage = writing_costs(self._network, self.state, sizes)
        return observations, {"server": self._weighted(savings - transmission, -storage)}, info

    def _step_servers(self, actions: ByType) -> tuple[ByType, ByType, Info]:
        outputs = self._new_outputs()
        arguments = (self._network, self._demand, self.state, self._tallies, actions["server"], outputs)
        work = self._observed_values + self.scenario.servers * _VALUES_A_SERVER
        for_episodes(functools.partial(kernels.step_servers, *arguments, self.steps_done), self.n_envs, work)
        observations, masks, transmission, storage = outputs
        info: dict[str, Any] = {"action_mask": masks, "transmission_cost": transmission, "storage_cost": storage}
        return {"server": observations}, {"server": -self._weighted(transmission, storage)}, {"server": info}

    def _new_outputs(self) -> kernels.Outputs:
        kind = self.agent_types["server"]
        shape = (self.n_envs, kind.count)
        observations = np.empty((*shape, kind.observation_size), np.float32)
        return kernels.Outputs(
            observations, np.empty((*shape, kind.count + 1), np.int8), np.empty(shape), np.empty(shape)
        )

    def _weighted(self, transmission: NDArray[np.float64], storage: NDArray[np.float64] | float) -> NDArray[np.float64]:
        weight = self.scenario.transmission_weight
        return weight * transmission + (1 - weight) * storage
