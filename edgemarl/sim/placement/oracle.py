"""The placement oracle."""

import numpy as np
from numpy.typing import NDArray

from edgemarl.sim.placement.demand import DrawnDemand
from edgemarl.sim.placement.planning import expected_load, mean_load, settled_placement, take_turns
from edgemarl.sim.placement.replay import RecordedDemand
from edgemarl.sim.placement.simulator import PlacementSimulator
from edgemarl.sim.placement.synthetic import SyntheticDemand
from edgemarl.sim.simulator import ByType

_ROUNDS = 3
# The replanning oracle smooths a recording over so many slots to either side, and looks this far ahead.
_HALF_WINDOW, _DISCOUNT, _HORIZON, _SHARE_OF_FETCH_PRICE = 4, 0.75, 24, 0.5
# On chains, the slots over which a fetch as dear as a miss is spread, and the weight of a slot in the usual demand.
_SLOTS_TO_REPAY, _USUAL_RATE = 10.0, 0.1


class PlacementOracle:
    """Plans for the system's cost from the demand's hidden state, or on recorded demand from hindsight.

    In each slot the servers take turns at the best response to the requests that the oracle expects, starting from
    their current caches. On a recording with `oracle = "fixed"`, they hold the best fixed placement for the episode.

    A `myopic` oracle plans as if each slot were the last. With `alone`, each server plans as if it had no links.
    """

    def __init__(self, simulator: PlacementSimulator, myopic: bool = False, alone: bool = False) -> None:
        self._simulator, self._myopic = simulator, myopic
        network = simulator.scenario.network
        self._network = network._replace(sources=network.sources[:, :1].copy()) if alone else network
        self._plan = simulator.caches.held.copy()
        self._usual: dict[int, NDArray[np.float64]] = {}
        demand, scenario = simulator.demand, simulator.scenario
        self._replans = not scenario.recorded or scenario.oracle == "replanning"
        if isinstance(demand, RecordedDemand) and not self._replans:
            for episode, start in enumerate(demand.starts):
                load = mean_load(scenario, *demand.requests_in(slice(start, start + demand.slots), episode))
                self._plan[episode] = settled_placement(
                    self._network.unchanged_for(demand.slots), load, self._sizes(episode)
                )

    def act(self) -> ByType:
        network = self._network
        for episode, held in enumerate(self._plan if self._replans else ()):
            requests, slots = self._outlook(episode)
            load = expected_load(requests, network.pooled)
            take_turns(
                network._replace(fetch_price=network.fetch_price / slots), load, self._sizes(episode), held, _ROUNDS
            )
        return {"server": self._plan.astype(np.float32)}

    def _sizes(self, episode: int) -> NDArray[np.float64] | None:
        return None if self._simulator.sizes is None else self._simulator.sizes[episode]

    def _outlook(self, episode: int) -> tuple[NDArray[np.float64], float]:
        """Return the requests of a coming slot by server and file, and over how many such slots a fetch must pay."""
        simulator = self._simulator
        demand, network = simulator.demand, simulator.scenario.network
        left = 1 if self._myopic else simulator.episode_steps - simulator.steps_done
        if isinstance(demand, RecordedDemand):
            return self._hindsight(demand, episode, left)
        assert isinstance(demand, DrawnDemand)
        expected = demand.expected(episode)
        if not isinstance(demand, SyntheticDemand) or not network.fetch_price:
            return expected, 1.0
        # A chain's demand lasts, so that a file which never repays its fetch in one slot may well be worth it.
        usual = self._usual.setdefault(episode, expected.copy())
        usual += max(_USUAL_RATE, 1 / (simulator.steps_done + 1)) * (expected - usual)
        later = min(_SLOTS_TO_REPAY * network.fetch_price / network.cloud_price, left - 1)
        return (expected + later * usual) / (1 + later), 1 + later

    def _hindsight(self, demand: RecordedDemand, episode: int, left: int) -> tuple[NDArray[np.float64], float]:
        scenario, now = self._simulator.scenario, demand.starts[episode] + self._simulator.steps_done
        discounts = _DISCOUNT ** np.arange(min(left, _HORIZON))
        window = 2 * _HALF_WINDOW + 1
        weights = np.convolve(discounts / discounts.sum(), np.full(window, 1 / window))[max(_HALF_WINDOW - now, 0) :]
        first = max(now - _HALF_WINDOW, 0)
        files, servers = demand.requests_in(slice(first, first + len(weights)), episode)
        cells = servers.astype(np.int64) * scenario.files + files
        counts = np.bincount(
            cells.ravel(), weights[: len(files)].repeat(files.shape[1]), scenario.servers * scenario.files
        )
        requests = counts.reshape(scenario.servers, scenario.files).astype(np.float64)
        if not demand.recording.regional:  # Then which server got a request is chance, which the oracle does not know.
            requests[:] = requests.mean(axis=0)
        return requests, discounts.sum() / _SHARE_OF_FETCH_PRICE


def myopic_oracle(simulator: PlacementSimulator) -> PlacementOracle | None:
    """Return the oracle that plans one slot ahead. One that holds a fixed placement has no such variant."""
    scenario = simulator.scenario
    return None if scenario.recorded and scenario.oracle == "fixed" else PlacementOracle(simulator, myopic=True)
