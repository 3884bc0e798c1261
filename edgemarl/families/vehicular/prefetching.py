"""Vehicular heuristics that expect each vehicle to keep its velocity, and let the RSUs fetch ahead of it."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from edgemarl.extend import Kind, MakePolicy, Parameter, Task, TaskInfo, TunedRule, Values
from edgemarl.families.common.chains import Chain
from edgemarl.families.common.ties import untied
from edgemarl.families.vehicular.scenario import VehicularScenario

_HORIZON = 40
# Each RSU keeps a count for every pair of files.
_MOST_FILES_IN_PAIRS = 500

_Floats = NDArray[np.float32]
_Memory = tuple[NDArray[Any], ...]


class Prefetch(TunedRule):
    """An RSU holds what saves most on the downloads of the next slots. Popularity comes from each agent's own counts.

    A vehicle keeps popular files. If it is about to leave its region, it bids low until its download's last slot, so
    that the next RSU can fetch the file and send it for less.
    """

    PARAMETERS: ClassVar[dict[str, Parameter]] = {
        "blur": Parameter(0.15, 0.01, 1),
        "due": Parameter(2.5, 0, 8),
        "staying": Parameter(0.8, 0, 4),
        "keeping": Parameter(1.5, 0, 8),
        "usual": Parameter(1, 0, 8),
        "slots_ahead": Parameter(2.5, 0, 6),
        "duplicate": Parameter(0.9, 0, 1),
        "size": Parameter(0.05, 0, 1),
        "rsu_hint": Parameter(0.5, 0, 8),
    }

    def __init__(self, values: Values, task: TaskInfo, agent: str) -> None:
        super().__init__(values, task, agent)
        self.constants, self.is_rsu = task.constants, task.agent_type(agent) == "rsu"
        self._grid = np.array(task.constants["grid"], np.float32)

    def new_memory(self, episodes: int) -> _Memory:
        return (np.zeros((episodes, self.constants["files"]), np.float32),)

    def coming_requests(self, requests: _Floats, memory: _Memory) -> tuple[_Floats, _Floats]:
        """Return the chances of each listed vehicle's next request, and of any request. `requests` are the last."""
        counts = memory[0]
        counts += requests.sum(axis=1)
        usual = (counts + 1) / (counts + 1).sum(axis=1, keepdims=True)
        return usual[:, None], usual

    def worth_on_board(self, observation: _Floats, counts: _Floats) -> _Floats:
        """Return how often a vehicle expects to ask for each file."""
        request, at_rsu, due_in = (observation[:, self.layout[part]] for part in ("request", "rsu_cached", "due_in"))
        # The last request stays in view until the next, and must count once.
        counts += (request + self.values["rsu_hint"] * at_rsu) * (due_in == self.constants["request_slots"] - 1)
        return counts + 1

    def choose(self, observation: _Floats, memory: _Memory) -> NDArray[Any]:
        gains = (self._rsu_gains if self.is_rsu else self._vehicle_gains)(observation, memory)
        scores = untied(gains / (1 + np.abs(gains)), observation[:, self.layout["cached"]], self.rng)
        return scores if self.is_rsu else np.hstack([scores, self._bids(observation)])

    def _rsu_gains(self, observation: _Floats, memory: _Memory) -> _Floats:
        """Return what holding each file is expected to save for each MB."""
        values, prices = self.values, self.constants
        parts = ("listed", "remaining", "on_base", "due", "request", "cached", "offsets")
        listed, remaining, on_base, due, *by_vehicle = (observation[:, self.layout[f"vehicle_{one}"]] for one in parts)
        requests, on_board, offsets = (part.reshape(*listed.shape, -1) for part in by_vehicle)
        # The region reaches from -1 to 1.
        here, before = offsets[..., :2] * 2 * self._grid, offsets[..., 2:4] * 2 * self._grid
        now, soon, later = (1 - np.abs(here + ahead * (here - before)).max(axis=2) for ahead in range(3))
        soon, later = (listed * np.clip(0.5 + depth / values["blur"], 0, 1) for depth in (soon, later))
        coming, usual = self.coming_requests(requests, memory)
        wanted = coming * (1 - on_board)

        def summed(weights: _Floats, by_file: _Floats) -> _Floats:
            return (weights[..., None] * by_file).sum(axis=1)  # A matrix product rounds differently by processor.

        # A download that the base station has begun in this region stays there.
        gains = summed(soon * remaining * (1 - on_base * (now >= 0)), requests)
        gains += values["due"] / 4 * summed(due * soon * (1 + values["staying"] * later), wanted)
        gains *= prices["base_price"] - prices["rsu_price"]
        gains += np.minimum(values["keeping"] * summed((1 - due) * later, wanted), prices["fill_price"])
        return gains + values["usual"] * usual - prices["fill_price"] * (1 - observation[:, self.layout["cached"]])

    def _vehicle_gains(self, observation: _Floats, memory: _Memory) -> _Floats:
        at_rsu = observation[:, self.layout["rsu_cached"]]
        weights = np.where(at_rsu, self.values["duplicate"], 1) * self.constants["sizes_mb"] ** self.values["size"]
        return (self.worth_on_board(observation, memory[0]) * weights).astype(np.float32)

    def _bids(self, observation: _Floats) -> NDArray[Any]:
        remaining, due_in, trail = (observation[:, self.layout[part]] for part in ("remaining", "due_in", "positions"))
        here, before = trail[:, :2], trail[:, 2:4]
        places = np.array([here, here + self.values["slots_ahead"] * (here - before)])
        regions = np.clip(np.floor(places * self._grid), 0, self._grid - 1)
        stays = (regions[0] == regions[1]).all(axis=1, keepdims=True)
        return np.where((remaining > 0) & (stays | (due_in == 1)), 1.0, -1.0)


class Markov(Prefetch):
    """`Prefetch`, but an RSU counts which request has followed which in this episode, and expects the same again.

    The popularity of the files counts as `prior` further observations.
    """

    PARAMETERS: ClassVar[dict[str, Parameter]] = Prefetch.PARAMETERS | {"prior": Parameter(3, 0.1, 30)}

    @classmethod
    def unmet_need(cls, task: Task) -> str | None:
        fits = task.scenario.constants()["files"] <= _MOST_FILES_IN_PAIRS
        return None if fits else f"at most {_MOST_FILES_IN_PAIRS} files"

    def new_memory(self, episodes: int) -> _Memory:
        states, size = self.constants["files"] + 1, max(place.stop for place in self.layout.values())
        shapes = [(episodes, states, states), (episodes, size)] * self.is_rsu
        return *super().new_memory(episodes), *(np.zeros(shape, np.float32) for shape in shapes)

    def choose(self, observation: _Floats, memory: _Memory) -> NDArray[Any]:
        if self.is_rsu:
            _, pairs, earlier = memory
            (due, first, old_track), (listed, second, track) = self._list(earlier, "due"), self._list(observation)
            # A vehicle has no id here, so it is recognised by its track.
            same = (old_track[:, :, None, :-2] == track[:, None, :, 2:]).all(axis=3)
            rows, before, after = np.nonzero(same * due[:, :, None] * listed[:, None])
            np.add.at(pairs, (rows, first[rows, before], second[rows, after]), 1)
            earlier[:] = observation
        return super().choose(observation, memory)

    def coming_requests(self, requests: _Floats, memory: _Memory) -> tuple[_Floats, _Floats]:
        prior, usual = self.values["prior"], super().coming_requests(requests, memory)[1]
        seen = memory[1][np.arange(len(requests))[:, None], _states(requests).argmax(axis=2)]
        return (seen[..., 1:] + prior * usual[:, None]) / (seen.sum(axis=2, keepdims=True) + prior), usual

    def _list(self, observation: _Floats, flag: str = "listed") -> tuple[_Floats, NDArray[np.intp], _Floats]:
        """Return a flag of each listed vehicle, the state that its last request shows, and its track."""
        flags, *parts = (observation[:, self.layout[f"vehicle_{part}"]] for part in (flag, "request", "offsets"))
        requests, track = (part.reshape(*flags.shape, -1) for part in parts)
        return flags, _states(requests).argmax(axis=2), track


class RoutePlanner(Prefetch):
    """`Prefetch`, with each vehicle's coming requests taken from the card's chain."""

    KIND: ClassVar[Kind] = "planner"
    PARAMETERS: ClassVar[dict[str, Parameter]] = {
        **{key: parameter for key, parameter in Prefetch.PARAMETERS.items() if key != "rsu_hint"},
        "discount": Parameter(0.95, 0, 1),
    }

    def __init__(
        self, values: Values, task: TaskInfo, agent: str, chain: Chain, visits: Callable[[int], _Floats]
    ) -> None:
        super().__init__(values, task, agent)
        self._chain, self._visits = chain, visits

    @classmethod
    def with_values(cls, values: Values, task: Task) -> MakePolicy:
        scenario = task.scenario
        assert isinstance(scenario, VehicularScenario)
        chain = Chain(scenario.files, scenario.p_idle, scenario.zipf, scenario.successors)
        visits = functools.cache(functools.partial(_visits, chain, values["discount"]))
        return functools.partial(cls, values, chain=chain, visits=visits)

    def coming_requests(self, requests: _Floats, memory: _Memory) -> tuple[_Floats, _Floats]:
        return self._chain.step(_states(requests))[..., 1:], self._chain.usual[1:]

    def worth_on_board(self, observation: _Floats, counts: _Floats) -> _Floats:
        states = _states(observation[:, self.layout["request"]]).argmax(axis=1)
        return np.array([self._visits(state) for state in states.tolist()])


def _states(requests: _Floats) -> _Floats:
    return np.concatenate([1 - requests.sum(axis=-1, keepdims=True), requests], axis=-1)


def _visits(chain: Chain, discount: float, state: int) -> _Floats:
    """Return how often a user in `state` will ask for each file. Each step counts `discount` of the one before."""
    chances, visits = np.eye(1, len(chain.usual), state, np.float32)[0], np.zeros_like(chain.usual)
    for step in range(_HORIZON):
        chances = chain.step(chances)
        visits += discount**step * chances
    return visits[1:]
