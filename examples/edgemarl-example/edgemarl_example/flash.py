"""A demand model: flash crowds on top of steady demand."""

import numpy as np

from edgemarl.extend import Demand, register_demand, register_task


class Flash(Demand):
    """One file at a time is popular everywhere."""

    peak: float = 30.0  # Each annotated attribute is a scenario key.
    mean_slots: float = 8.0

    def means(self, rng, servers, files):
        steady = rng.dirichlet(np.full(files, 0.2)) * 10
        while True:
            means = np.tile(steady, (servers, 1))
            means[:, rng.integers(files)] += self.peak
            for _ in range(rng.geometric(1 / self.mean_slots)):
                yield means


register_demand("flash", Flash)
register_task("flash_cache-v0", {"demand": "flash", "slots": 100}, base="trend_cache-v0", title="Flash crowds")
