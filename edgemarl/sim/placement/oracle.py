"""The placement oracle."""

import numpy as np

from edgemarl.sim.placement.demand import RecordedDemand, SyntheticDemand
from edgemarl.sim.placement.planning import expected_load, mean_load, settled_placement, take_turns
from edgemarl.sim.placement.simulator import PlacementSimulator
from edgemarl.sim.simulator import ByType

_ROUNDS = 3


class PlacementOracle:
    """Plans for the system's cost from the users' hidden states, or on recorded demand from hindsight.

    On synthetic demand the servers take turns at the best response to the next slot's expected requests, starting from
    their current caches. On a recording they hold the best fixed placement for the episode.
    """

    def __init__(self, simulator: PlacementSimulator) -> None:
        self._simulator = simulator
        self._plan = simulator.caches.held.copy()
        demand, scenario = simulator.demand, simulator.scenario
        if isinstance(demand, RecordedDemand):
            for episode, start in enumerate(demand.starts):
                window = slice(start, start + demand.slots)
                load = mean_load(scenario, demand.recording.files[window], demand.recording.servers[window])
                self._plan[episode] = settled_placement(scenario.network, load)

    def act(self) -> ByType:
        demand, network = self._simulator.demand, self._simulator.scenario.network
        if isinstance(demand, SyntheticDemand):
            for episode, held in enumerate(self._plan):
                take_turns(network, expected_load(demand.expected(episode), network.pooled), held, _ROUNDS)
        return {"server": self._plan.astype(np.float32)}
