"""The selection oracle."""

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.core.family import Oracle
from edgemarl.demand.popularity import zipf_shares
from edgemarl.extend import ByType
from edgemarl.families.selection.compiled_rules import HINDSIGHT, NEVER, POPULARITY, Rule, decide
from edgemarl.families.selection.demand import step_of_each
from edgemarl.families.selection.scenario import SelectionScenario
from edgemarl.families.selection.simulator import SelectionSimulator
from edgemarl.families.selection.uneven_oracle import UnevenOracle

_BISECTIONS = 100
# Free room goes for less than the level, because some better files are not asked for in time. Evicting takes more,
# because LRU does not pick the worst copy. Both factors are from a search on another draw of the network.
_FOR_ROOM, _TO_EVICT = 0.65, 1.3


def selection_oracle(simulator: SelectionSimulator) -> Oracle:
    """Return the oracle that suits the simulator's scenario."""
    return UnevenOracle(simulator) if simulator.scenario.uneven else SelectionOracle(simulator)


class SelectionOracle:
    """Keeps a copy at the asking server, or none, from the true popularities or on a trace from the future.

    On drawn demand it works out the latency that the copy would save: at all servers if nobody holds the file, and
    otherwise here. It keeps the copy if that repays the writing before the episode ends, and is high enough beside the
    level at which the best copies would just fill the caches.

    On a trace it keeps a file that will be asked for again, if there is room or that comes sooner than the victim has
    lain unused, which is about how long a copy lasts. A further copy must be asked for here, and sooner by as much as
    it saves less.
    """

    def __init__(self, simulator: SelectionSimulator) -> None:
        self._simulator = simulator
        scenario = simulator.scenario
        self._rule = _popularity_rule(scenario) if scenario.trace is None else _hindsight_rule(scenario)

    def act(self) -> ByType:
        simulator = self._simulator
        state, step = simulator.state, simulator.steps_done
        for episode in zip(state.servers, state.copies, state.first_copy, state.history, strict=True):
            decide(self._rule, simulator.scenario.network, *episode, step, simulator.episode_steps - step)
        return {"server": state.servers["action"].copy()}

    def compiled_rollout(self, steps: int) -> None:
        """Take `steps` steps in compiled code."""
        self._simulator.follow(self._rule, steps)


def _popularity_rule(scenario: SelectionScenario) -> Rule:
    """Find the saving at which the copies that save more would just fill the caches."""
    network, rates = scenario.network, scenario.workload.demand.rates
    shares = zipf_shares(scenario.files, scenario.zipf)
    # The milliseconds a step that a copy saves, for each unit of its file's share. The floor keeps ratios finite.
    mean_link = network.link_ms.sum(axis=1) / max(scenario.servers - 1, 1)
    first = np.sum(rates * (network.miss_ms - network.local_ms)) - rates @ network.link_ms
    savings = np.maximum(np.stack([first, rates * mean_link], axis=1), 1e-12)
    ascending = shares[::-1].copy()
    low, high = 0.0, 2 * float(shares[0] * savings.max())
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        firsts, furthers = (len(shares) - np.searchsorted(ascending, middle / savings)).T
        # One of a file's copies at the servers that want their own is its first.
        if firsts.mean() + furthers.sum() - furthers.max() > network.capacity.sum():
            low = middle
        else:
            high = middle
    return Rule(
        POPULARITY,
        shares=shares,
        first_saving=first,
        rates=rates,
        least_saving=(_FOR_ROOM * high, _TO_EVICT * high),
        write_ms=scenario.write_ms,
    )


def _hindsight_rule(scenario: SelectionScenario) -> Rule:
    demand = scenario.workload.demand
    steps, by_server = step_of_each(demand.servers, scenario.servers), np.argsort(demand.servers, kind="stable")
    return Rule(HINDSIGHT, next_use=_next_use(demand.files, demand.servers, steps, by_server, scenario.workload.files))


@kernel
def _next_use(
    files: NDArray[np.int32],
    homes: NDArray[np.int16],
    steps: NDArray[np.int32],
    by_server: NDArray[np.intp],
    n_files: int,
) -> NDArray[np.int32]:
    """Return `Rule.next_use`. A request in the same step comes too early for a copy, and so does not count."""
    next_use = np.empty((len(files), 2), np.int32)
    latest = np.full((n_files, 2), NEVER, np.int32)  # A file's two earliest steps among the rows passed.
    for row in range(len(files) - 1, -1, -1):
        file = files[row]
        if latest[file, 0] != steps[row]:
            latest[file, 0], latest[file, 1] = steps[row], latest[file, 0]
        next_use[row, 0] = latest[file, 1]
    latest[:] = NEVER  # Now a step, and the server that it belongs to.
    for row in by_server[::-1]:
        file = files[row]
        next_use[row, 1] = latest[file, 0] if latest[file, 1] == homes[row] else NEVER
        latest[file, 0], latest[file, 1] = steps[row], homes[row]
    return next_use
