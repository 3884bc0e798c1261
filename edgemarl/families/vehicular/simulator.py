"""The vehicular simulator."""

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.simulator import REWARDS, ratio
from edgemarl.core.streams import derive
from edgemarl.core.threads import for_episodes
from edgemarl.extend import ByType, Info, Metrics, Simulator
from edgemarl.families.vehicular import kernels
from edgemarl.families.vehicular.difference import differences
from edgemarl.families.vehicular.mobility import RecordedMobility, StreetMobility
from edgemarl.families.vehicular.observing import observe
from edgemarl.families.vehicular.scenario import VehicularScenario
from edgemarl.families.vehicular.world import empty_state

# The streams under an episode's key.
REQUEST_DRAWS, MOBILITY_DRAWS = range(2)


class VehicularSimulator(Simulator[VehicularScenario]):
    """RSUs and vehicles pick their caches; then the vehicles move, those that are due ask, and downloads advance.

    Action: a score for each file. An RSU packs the positive ones, highest first, skipping what does not fit. A vehicle
    does the same among the files that it holds or has just downloaded, and adds a bid for bandwidth.

    Serving: from the vehicle's own cache, else from the RSU of its region if that holds the file, else from the base
    station. A request that starts at one of the first two is a hit. The source is chosen again at a handover, and
    falls to the base station if the RSU evicts the file. Each transmitter divides its spectrum in proportion to
    `bid_base ** bid`, and sends at Shannon's rate.

    Cost: a price for each MB that an RSU sends, that the base station sends, that fills an RSU's cache, and that is
    undelivered when the vehicle's next request is due or the episode ends.

    Reward: a vehicle pays half of its download's cost. Its RSU pays the other half, and for filling its cache.
    `info["file_costs"]` splits each cost by file. The paper's reward is `exp(-cost / reference_cost)` for all (Eq. 8).
    """

    rewards = REWARDS
    _exact_outputs = True

    def __init__(self, scenario: VehicularScenario, n_envs: int = 1, split: str = "train", reward: str = "own") -> None:
        super().__init__(scenario, n_envs, split, reward)
        self.episode_steps = scenario.slots
        self.world = scenario.world
        self.state = empty_state(
            self.n_envs, scenario.rsus, scenario.vehicles, scenario.files, scenario.recent_positions
        )
        recorded = scenario.trajectories is not None
        self.mobility = RecordedMobility(scenario, n_envs, split) if recorded else StreetMobility(scenario, n_envs)
        self._shapes = {name: (n_envs, kind.count, kind.observation_size) for name, kind in self.agent_types.items()}

    def _metrics(self) -> Metrics:
        cost, requests, own_hits, rsu_hits, rsu_mb, base_mb, filled_mb, undelivered_mb = self.state.totals.T.copy()
        transmission = self.world.rsu_price * rsu_mb + self.world.base_price * base_mb
        return {
            "cost": ratio(cost, self.steps_done),
            "hit_rate": ratio(own_hits + rsu_hits, requests),
            "hits": own_hits + rsu_hits,
            "requests": requests,
            "vehicle_hit_rate": ratio(own_hits, requests),
            "transmission_cost": ratio(transmission, self.steps_done),
            "rsu_mb": ratio(rsu_mb, self.steps_done),
            "base_mb": ratio(base_mb, self.steps_done),
            "filled_mb": ratio(filled_mb, self.steps_done),
            "undelivered_mb": ratio(undelivered_mb, self.steps_done),
        }

    def _reset(self, keys: NDArray[np.uint64]) -> tuple[ByType, Info]:
        state, mobility = self.state, self.mobility
        for array in state:
            array[:] = 0
        state.keys[:] = [derive(key, REQUEST_DRAWS) for key in keys]
        mobility.reset(np.array([derive(key, MOBILITY_DRAWS) for key in keys], np.uint64))
        for slot in range(-self.scenario.recent_positions, 0):
            mobility.advance(slot, 0, self.n_envs)
            kernels.move(self.world, state, mobility.positions_m, mobility.present, 0, self.n_envs)
        mobility.advance(0, 0, self.n_envs)
        seen = self._blank_observations()
        observe(self.world, state, 0, seen["rsu"], seen["vehicle"], 0, self.n_envs)
        return seen, {"rsu": {}, "vehicle": {}}

    def _step(self, actions: ByType) -> tuple[ByType, ByType, Info]:
        world, state, mobility, slot = self.world, self.state, self.mobility, self.steps_done
        before = state.copy() if self.reward == "difference" else None
        seen = self._blank_observations()
        file_costs, vehicle_costs = np.empty(state.rsu_held.shape), np.empty(state.request.shape)
        arguments = (world, state, slot, actions["rsu"], actions["vehicle"], file_costs, vehicle_costs)
        places = max(self.scenario.files, self.scenario.rsus + 1)

        def work(first: int, stop: int) -> None:
            kernels.move(world, state, mobility.positions_m, mobility.present, first, stop)
            kernels.step_slot(*arguments, np.empty(places, np.int64), np.empty(places), first, stop)
            observe(world, state, slot + 1, seen["rsu"], seen["vehicle"], first, stop)
            mobility.advance(slot + 1, first, stop)

        for_episodes(work, self.n_envs, self._observed_values)
        rewards = {"rsu": -file_costs.sum(axis=2), "vehicle": -vehicle_costs}
        by_request = kernels.costs_by_file(vehicle_costs, state.request, self.scenario.files)
        info: Info = {"rsu": {"file_costs": file_costs}, "vehicle": {"file_costs": by_request}}
        if before is not None:
            rewards, by_file = differences(world, before, state, slot, actions["vehicle"])
            info = {name: own | {"file_differences": by_file[name]} for name, own in info.items()}
        if self.reward == "paper":
            total = sum(own.sum(axis=1, keepdims=True) for own in rewards.values())
            shared = np.exp(total / self.scenario.reference_cost)
            rewards = {name: shared.repeat(own.shape[1], axis=1) for name, own in rewards.items()}
        return seen, rewards, info

    def _blank_observations(self) -> ByType:
        return {name: np.empty(shape, np.float32) for name, shape in self._shapes.items()}
