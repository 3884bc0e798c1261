"""The transient oracle."""

import numpy as np

from edgemarl.sim.popularity import zipf_shares
from edgemarl.sim.simulator import ByType
from edgemarl.sim.transient.simulator import TransientSimulator
from edgemarl.sim.transient.trials import worth_admitting


class TransientOracle:
    """Knows the popularities, and admits the best prefix of the files by popularity per size.

    With drift it knows the current ranks, and asks more of a file that would evict another than of one that fits.
    """

    def __init__(self, simulator: TransientSimulator) -> None:
        self._simulator = simulator
        self._shares = zipf_shares(len(simulator.scenario.files), simulator.scenario.zipf)

    def act(self) -> ByType:
        scenario, states, rankings = self._simulator.scenario, self._simulator.states, self._simulator.rankings
        if rankings is None:
            return {"router": scenario.best_admissions[states["file"], None].astype(np.int64)}
        world = (scenario.router, scenario.files, self._shares)
        admits = [
            worth_admitting(*world, *episode, scenario.best_levels) for episode in zip(rankings, states, strict=True)
        ]
        return {"router": np.array(admits, np.int64)[:, None]}
