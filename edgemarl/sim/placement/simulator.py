"""The placement simulator."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.sim.placement import kernels
from edgemarl.sim.placement.demand import RecordedDemand, SyntheticDemand
from edgemarl.sim.placement.scenario import PlacementScenario
from edgemarl.sim.simulator import ByType, Info, Metrics, Simulator, ratio
from edgemarl.sim.threads import for_episodes


class PlacementSimulator(Simulator[PlacementScenario]):
    """Each server picks its cache; then the next slot's requests are drawn and served.

    Action: a score for each file. A server holds its `capacity` highest-scoring files among those above 0.

    Serving: from the server's own cache, else from the cheapest server in reach that holds the file, else from the
    cloud. The first two are hits.

    Cost: `rent` for each file held. `d` requests for a file cost `cloud_price * d` from the cloud, and `price * d`
    from a server, or `price / d` if `pooled` (Eq. 7.1 and 7.2).

    Observation: `requests` (counts in the slot just served), `cached`, `neighbours` (the share of the cloud's price
    that the cheapest other holder in reach would save) and, on MovieLens, `preference`.

    Reward: minus the server's cost in the slot, which is also the thesis's. `info["file_costs"]` splits it by file.
    """

    def __init__(self, scenario: PlacementScenario, n_envs: int = 1, split: str = "train", reward: str = "own") -> None:
        super().__init__(scenario, n_envs, split, reward)
        self.demand = (
            RecordedDemand(scenario, n_envs, split) if scenario.recorded else SyntheticDemand(scenario, n_envs)
        )
        self.episode_steps = self.demand.slots
        self._network = scenario.network
        self._shape = (n_envs, scenario.servers, scenario.files)
        self.caches = kernels.Caches(
            held=np.zeros(self._shape, np.uint8),
            totals=np.zeros((n_envs, scenario.servers, 4)),
            counts=np.zeros(self._shape, np.int32),
        )

    def metrics(self) -> Metrics:
        cost, cloud_cost, hits, requests = np.moveaxis(self.caches.totals, 2, 0)
        all_hits, all_requests = hits.sum(axis=1), requests.sum(axis=1)
        per = all_requests if self.scenario.cost_per == "request" else self.steps_done
        by_server = zip(self.agent_types["server"].agents, ratio(hits, requests).T, strict=True)
        return {
            "cost": ratio(cost.sum(axis=1), per),
            "hit_rate": ratio(all_hits, all_requests),
            "hits": all_hits,
            "requests": all_requests,
            "cloud_cost": ratio(cloud_cost.sum(axis=1), per),
            **{f"hit_rate_{agent}": rate for agent, rate in by_server},
        }

    def _reset(self, keys: NDArray[np.uint64]) -> tuple[ByType, Info]:
        self.demand.reset(keys)
        # Serving the last unscored slot from empty caches gives the first observation.
        observations, _, _ = self._serve(np.zeros(self._shape, np.float32), slot=None)
        self.caches.totals[:] = 0
        return {"server": observations}, {"server": {}}

    def _step(self, actions: ByType) -> tuple[ByType, ByType, Info]:
        observations, costs, file_costs = self._serve(actions["server"], self.steps_done)
        demand = self.demand
        if self.scenario.dataset and isinstance(demand, RecordedDemand):
            kernels.add_preferences(demand.files, demand.servers, demand.preferences, observations)
        return {"server": observations}, {"server": -costs}, {"server": {"file_costs": file_costs}}

    def _serve(self, scores: NDArray[Any], slot: int | None) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Serve slot number `slot`, or without one the requests that the demand already shows."""
        observations = np.empty((*self._shape[:2], self.agent_types["server"].observation_size), np.float32)
        outputs = (observations, np.empty(self._shape[:2]), np.empty(self._shape, np.float32))
        demand, ranks = self.demand, kernels.as_ranks(scores)

        def work(first: int, stop: int) -> None:
            if slot is not None:
                demand.advance(slot, first, stop)
            kernels.step_slot(self._network, self.caches, ranks, demand.files, demand.servers, *outputs, first, stop)

        for_episodes(work, self.n_envs, self._observed_values)
        return outputs
