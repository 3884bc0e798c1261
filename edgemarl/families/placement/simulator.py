"""The placement simulator."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.simulator import REWARDS, ratio
from edgemarl.core.threads import for_checked_episodes, for_episodes
from edgemarl.demand.recorded import RecordedStream
from edgemarl.demand.stream import VALUES_AN_ENTRY
from edgemarl.extend import AgentType, ByType, Info, InputError, Metrics, Simulator
from edgemarl.families.placement import kernels
from edgemarl.families.placement.choosing import as_ranks, choose_caches
from edgemarl.families.placement.difference import differences
from edgemarl.families.placement.scenario import PlacementScenario


class PlacementSimulator(Simulator[PlacementScenario]):
    """Each server picks its cache; then the next slot's requests are drawn and served.

    Action: a score for each file. A server holds its `capacity` highest-scoring files among those above 0.
    With sizes it packs them from the highest, and skips what does not fit.

    Serving: from the server's own cache, else from the cheapest server in reach that holds the file, else from the
    cloud. The first two are hits.

    Cost: `rent` for each file held, and `fetch_price` for each that was not held in the last slot. `d` requests for a
    file cost `cloud_price * d` from the cloud, and `price * d` from a server, or `price / d` if `pooled` (Eq. 7.1 and
    7.2). With sizes, every price is for one unit of size.

    Observation: `requests` (counts in the slot just served), `cached`, `neighbours` (the share of the cloud's price
    that the cheapest other holder in reach would save), on MovieLens `preference`, and with sizes `size`.

    Reward: minus the server's cost in the slot, which is also the thesis's. `info["file_costs"]` splits it by file.

    Metrics: they leave out the first `unscored_slots`, in which the servers act and are rewarded as usual.
    """

    sizes: NDArray[np.float64] | None = None
    """Each file's size in each episode, if files have sizes."""

    rewards = REWARDS
    _exact_outputs = True

    def __init__(self, scenario: PlacementScenario, n_envs: int = 1, split: str = "train", reward: str = "own") -> None:
        super().__init__(scenario, n_envs, split, reward)
        self.demand = scenario.demand_model.new_stream(scenario, n_envs, split)
        self.episode_steps = self.demand.slots
        if self.episode_steps <= scenario.unscored_slots:
            raise InputError(
                f"unscored_slots is {scenario.unscored_slots:,}, but the {split} split has only "
                f"{self.episode_steps:,} slots; lower it, or lower requests_per_slot"
            )
        self._network = scenario.network
        self._shape = (n_envs, scenario.servers, scenario.files)
        self.caches = kernels.Caches(
            held=np.zeros(self._shape, np.uint8),
            totals=np.zeros((n_envs, scenario.servers, kernels.TOTALS)),
            chosen=np.zeros(self._shape, np.uint8),
        )
        if scenario.file_sizes is not None:
            self.sizes = np.tile(scenario.file_sizes, (n_envs, 1))

    @property
    def _scored_slots(self) -> int:
        return max(self.steps_done - self.scenario.unscored_slots, 0)

    def _cost_units(self, requests: NDArray[Any]) -> NDArray[Any] | int:
        """Return what an episode's total costs are divided by."""
        return requests if self.scenario.cost_per == "request" else self._scored_slots

    def _metrics(self) -> Metrics:
        cost, cloud_cost, hits, requests, fetches, fetch_cost, *by_size = np.moveaxis(self.caches.totals, 2, 0)
        size_hit, size_requested = (total.sum(axis=1) for total in by_size)
        all_hits, all_requests = hits.sum(axis=1), requests.sum(axis=1)
        per = self._cost_units(all_requests)
        by_server = zip(self.agent_types["server"].agents, ratio(hits, requests).T, strict=True)
        return {
            "cost": ratio(cost.sum(axis=1), per),
            "hit_rate": ratio(all_hits, all_requests),
            "hits": all_hits,
            "requests": all_requests,
            "cloud_cost": ratio(cloud_cost.sum(axis=1), per),
            "fetch_cost": ratio(fetch_cost.sum(axis=1), per),
            "fetches": ratio(fetches.sum(axis=1), self._scored_slots),
            **({} if self.sizes is None else {"byte_hit_rate": size_hit / np.where(all_requests, size_requested, 1)}),
            **{f"hit_rate_{agent}": rate for agent, rate in by_server},
        }

    def _reset(self, keys: NDArray[np.uint64]) -> tuple[ByType, Info]:
        self.demand.reset(keys)
        if self.sizes is not None and (sizes := self.scenario.file_sizes) is not None:
            self.sizes[:] = [self.demand.as_numbered(sizes, episode) for episode in range(self.n_envs)]
        # Serving the last unscored slot from empty caches gives the first observation.
        self.caches.chosen[:] = 0
        observations, _, _ = self._serve(None)
        self.caches.totals[:] = 0
        return {"server": observations}, {"server": {}}

    def _checked(self, kind: AgentType, actions: Any) -> NDArray[Any]:
        return kind.converted(actions, self.n_envs)  # `_serve` looks for NaN while its threads start.

    def _step(self, actions: ByType) -> tuple[ByType, ByType, Info]:
        observations, costs, file_costs = self._serve(actions["server"])
        if self.steps_done < self.scenario.unscored_slots:
            self.caches.totals[:] = 0
        demand = self.demand
        if (part := self.agent_types["server"].layout.get("preference")) and isinstance(demand, RecordedStream):
            kernels.add_preferences(demand.files, demand.servers, demand.preferences, part.start, observations)
        rewards, info = -costs, {"file_costs": file_costs}
        if self.reward == "difference":
            by_file = info["file_differences"] = -file_costs
            rewards = differences(self._network, self.caches.held, self.sizes, observations, costs, by_file)
        return {"server": observations}, {"server": rewards}, {"server": info}

    def _serve(self, scores: NDArray[Any] | None) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Fill the caches by `scores` and serve the next slot. Without scores, serve what the demand already shows."""
        observations = np.empty((*self._shape[:2], self.agent_types["server"].observation_size), np.float32)
        outputs = (observations, np.empty(self._shape[:2]), np.empty(self._shape, np.float32))
        demand, network, caches = self.demand, self._network, self.caches

        def work(first: int, stop: int) -> None:
            if scores is not None:
                demand.advance(self.steps_done, first, stop)
            requests = (demand.files, demand.servers, demand.amounts)
            scratch = np.empty((2, demand.files.shape[1]), np.uint32)
            kernels.step_slot(network, caches, self.sizes, *requests, *outputs, scratch, first, stop)

        values = self._observed_values + VALUES_AN_ENTRY * demand.files.shape[1]
        if scores is None:
            for_episodes(work, self.n_envs, values)
        else:
            check = functools.partial(self.agent_types["server"].refuse_nan, scores)
            choose = functools.partial(choose_caches, as_ranks(scores), network.capacity, self.sizes, caches.chosen)
            for_checked_episodes(check, choose, work, self.n_envs, values)
        if self.sizes is not None and (sizes := self.scenario.file_sizes) is not None:
            observations[:, :, self.agent_types["server"].layout["size"]] = (self.sizes / sizes.mean())[:, None]
        return outputs
