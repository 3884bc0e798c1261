"""The placement planner for chain demand."""

import functools
import statistics
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.demand.chain import ChainDemand
from edgemarl.extend import Kind, MakePolicy, Parameter, Task, TaskInfo, TunedRule, Values
from edgemarl.families.common.chains import Chain
from edgemarl.families.common.ties import untied
from edgemarl.families.placement.planning import expected_load, planned_placement, system_savings
from edgemarl.families.placement.scenario import PlacementScenario

_SMALL_RISE = 0.1

_Floats = NDArray[np.float32]


class _Plan(NamedTuple):
    """What a server works out before the episode. The arrays have a value for each rank. Costs are in misses."""

    chains: list[Chain]
    """One for each of the server's possible regimes."""
    usual: _Floats
    """Its mean requests in a slot."""
    held: _Floats
    """1 where a joint placement for the mean demand has it hold the file."""
    saving: _Floats
    """What its copy saves the system in a mean slot, if the other servers keep to that placement."""
    for_a_request: _Floats
    """What one more request adds to that."""
    drift: float


class ChainPlanner(TunedRule):
    """Keeps to a joint placement for the chains' mean demand, but for the files that its users will ask for next.

    With drift, it finds the hidden offset with a Bayes filter on its own requests, and rotates the plan by that.
    """

    KIND: ClassVar[Kind] = "planner"
    PARAMETERS: ClassVar[dict[str, Parameter]] = {
        "forecast": Parameter(0.5, 0, 2),
        "loyalty": Parameter(0.02, 0, 1),
        "evidence": Parameter(0.5, 0.01, 2),
    }

    def __init__(self, values: Values, task: TaskInfo, agent: str, plans: list[_Plan]) -> None:
        super().__init__(values, task, agent)
        server, constants = task.agent_index(agent), task.constants
        self._plan, self._users = plans[server], constants["users"][server]
        self._profile = np.fft.rfft(values["evidence"] * np.log(self._plan.usual + 1e-6, dtype=np.float64)).conj()

    @classmethod
    def unmet_need(cls, task: Task) -> str | None:
        scenario = task.scenario
        assert isinstance(scenario, PlacementScenario)
        fits = scenario.demand == "chain" and not scenario.shuffle
        return None if fits else "chain demand without shuffle"

    @classmethod
    def with_values(cls, values: Values, task: Task) -> MakePolicy:
        return cls.for_trials(task)(values)

    @classmethod
    def for_trials(cls, task: Task) -> Callable[[Values], MakePolicy]:
        assert isinstance(task.scenario, PlacementScenario)
        plans = _plans(task.scenario)
        return lambda values: functools.partial(cls, values, plans=plans)

    def new_memory(self, episodes: int) -> tuple[NDArray[Any], ...]:
        return (np.zeros((episodes, len(self._plan.usual))),)

    def choose(self, observation: _Floats, memory: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        plan, requests = self._plan, observation[:, self.layout["requests"]]
        if plan.drift:
            offsets = self._likeliest_offsets(requests, *memory)
            requests = _rotated(requests, -offsets)
        users = np.hstack([self._users - requests.sum(axis=1, keepdims=True), requests], dtype=np.float32)
        coming = np.mean([chain.step(users)[:, 1:] for chain in plan.chains], axis=0)
        scores = plan.saving + self.values["forecast"] * plan.for_a_request * (coming - plan.usual)
        scores += self.values["loyalty"] * plan.held
        scores = _rotated(scores, offsets) if plan.drift else scores
        return untied(scores / (1 + np.abs(scores)), observation[:, self.layout["cached"]], self.rng)

    def _likeliest_offsets(self, requests: _Floats, belief: NDArray[np.float64]) -> NDArray[np.intp]:
        files, drift = requests.shape[1], self._plan.drift
        fits = np.fft.irfft(np.fft.rfft(requests) * self._profile, files)
        belief[:] = ((1 - drift) * belief + drift / files) * np.exp(fits - fits.max(axis=1, keepdims=True))
        belief /= belief.sum(axis=1, keepdims=True)
        return belief.argmax(axis=1)


def _rotated(rows: _Floats, offsets: NDArray[np.intp]) -> _Floats:
    return np.stack([np.roll(row, offset) for row, offset in zip(rows, offsets, strict=True)])


def _plans(scenario: PlacementScenario) -> list[_Plan]:
    demand = scenario.demand_model
    assert isinstance(demand, ChainDemand)
    fixed, regimes = demand.regimes == "fixed", [Chain(scenario.files, *regime) for regime in demand.all_regimes()]
    p_idle, zipf = map(statistics.fmean, (demand.p_idle, demand.zipf))
    middling = [Chain(scenario.files, p_idle, zipf, successors) for successors in demand.successors]
    own = [[regimes[server % len(regimes)]] if fixed else regimes for server in range(scenario.servers)]
    usual = np.array([np.mean([chain.usual[1:] for chain in chains], axis=0, dtype=np.float64) for chains in own])
    usual *= scenario.per_server(demand.users)[:, None]
    network, load = scenario.network.unchanged_for(scenario.slots), expected_load(usual, scenario.pooled)
    held, plans = planned_placement(network, load, scenario.file_sizes), []
    for server, chains in enumerate(own):
        (saving, raised), more = np.empty((2, scenario.files)), usual.copy()
        more[server] += _SMALL_RISE
        system_savings(network, load, held, server, saving)
        system_savings(network, expected_load(more, scenario.pooled), held, server, raised)
        saving, slope = (np.array([saving, (raised - saving) / _SMALL_RISE]) / network.cloud_price).astype(np.float32)
        mean, planned = np.array([usual[server], held[server]], np.float32)
        plans.append(_Plan(chains if fixed else middling, mean, planned, saving, slope, demand.drift))
    return plans
