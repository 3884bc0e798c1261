"""The transient oracle."""

import numpy as np

from edgemarl.demand.popularity import zipf_shares
from edgemarl.extend import ByType
from edgemarl.families.transient.kernels import admit
from edgemarl.families.transient.planning import worth_admitting
from edgemarl.families.transient.simulator import TransientSimulator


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


class MyopicOracle(TransientOracle):
    """Admits a file if that makes the next request likelier to hit."""

    def act(self) -> ByType:
        simulator, scenario = self._simulator, self._simulator.scenario
        states, copies, admits = simulator.states.copy(), simulator.copies.copy(), []
        for episode, (state, held) in enumerate(zip(states, copies, strict=True)):
            shares = self._shares if simulator.rankings is None else self._shares[simulator.rankings[episode].argsort()]
            before = shares[held["file"][: state["copies"]]].sum()
            if state["admissible"]:
                admit(scenario.router, scenario.files, state, held)
            admits.append(shares[held["file"][: state["copies"]]].sum() > before)
        return {"router": np.array(admits, np.int64)[:, None]}
