"""The transient oracle."""

import numpy as np

from edgemarl.sim.simulator import ByType
from edgemarl.sim.transient.simulator import TransientSimulator


class TransientOracle:
    """Knows the popularities, and admits the best prefix of the files by popularity per size."""

    def __init__(self, simulator: TransientSimulator) -> None:
        self._simulator = simulator
        self._admitted = simulator.scenario.best_admissions.astype(np.int64)

    def act(self) -> ByType:
        return {"router": self._admitted[self._simulator.states["file"], None]}
