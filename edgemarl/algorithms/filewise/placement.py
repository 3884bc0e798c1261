"""`filewise` for placement: each file is scored by what holding it saves all servers in the next slot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.algorithms.filewise.scorer import Scorer
from edgemarl.algorithms.filewise.view import Floats, Lessons, Memory, Sample, Teacher, View, stacked
from edgemarl.envs.vector import EdgeVecEnv
from edgemarl.policies.protocol import TaskInfo
from edgemarl.policies.windows import means_before
from edgemarl.sim.placement.network import Network, cheapest_first
from edgemarl.sim.placement.planning import Load, best_fixed_placement, expected_load, system_savings

_PARTS = ("requests", "cached", "neighbours")
# The weight of the latest slot in each running mean.
_REQUEST_RATES = np.array([0.25, 0.05, 0.01], np.float32)[:, None]
_HOLDING_RATES = np.array([0.3, 0.04], np.float32)[:, None]
_WIDTHS = {"now": (1, 3, 5, 25, 50, 75), "fast": (10, 50), "slow": (10, 50)}
_AROUND = 10
_RIVALS = [("slow", "fast, 50 before"), ("slowest", "fast, 50 before"), ("now, 25 before", "now, 75 before")]
_MERIT_RATES = np.array([0.3, 0.15, 0.03], np.float32)[:, None]
_MERIT_SCALES = np.array([3, 3, 10], np.float32)[:, None]
# A file is the "turn" of one server in every so many. Servers that are otherwise alike can split files by that.
_TURNS = np.arange(2, 7)[:, None, None]


class ServerView(View):
    """Describes a file by its requests, those of the files just before it, and who holds it and has held it."""

    inputs = 41
    positive = True

    def __init__(self, task: TaskInfo, agents: Sequence[str], scorer: Scorer) -> None:
        super().__init__(task, agents, scorer)
        servers, files, users = (self.constants[key] for key in ("servers", "files", "users"))
        users = np.full(servers, 20) if users is None else users
        price, self._user_shares = self.constants["price"], users / users.mean()
        prices = (self.constants[key] for key in ("cloud_price", "rent", "pooled"))
        self.network = Network(self.constants["capacity"], price, cheapest_first(price), *prices)
        self._plan = self._fixed_plan()
        in_reach = np.isfinite(price)
        own = np.stack([np.log(users / 30), np.log(in_reach @ users / 150), self.constants["capacity"] / files])
        self._server = own[:, :, None].astype(np.float32)
        self._turns = ((np.arange(servers)[:, None] + np.arange(files)) % _TURNS == 0).astype(np.float32)

    def new_memory(self, episodes: int) -> Memory:
        files = self.constants["files"]
        self._plan = self._fixed_plan()
        demand = [(len(_REQUEST_RATES), files), (len(_RIVALS), files), (len(_RIVALS), 1)]
        shapes = [(1, 1), *demand, *[(len(_HOLDING_RATES), files)] * 2]
        return tuple(np.zeros((episodes, *shape), np.float32) for shape in shapes)

    def _fixed_plan(self) -> Floats:
        """Return the best fixed placement for the usual demand: what each server holds, and has in its reach.

        Every server works out the same one from the weights, so it gives them a way to split the files.
        """
        usual, network = self.scorer.mean_requests(), self.network
        if not usual.any():
            return np.zeros((2, len(network.price), 1), np.float32)
        held = best_fixed_placement(network, expected_load(np.outer(self._user_shares, usual), network.pooled))
        return np.stack([held, np.isfinite(network.price) @ held.astype(np.float32) > held], dtype=np.float32)

    def describe(self, observation: Floats, memory: Memory) -> Floats:
        requests, cached, neighbours = (observation[:, self.layout[part]] for part in _PARTS)
        slot, requested, leads, merits, held, held_nearby = memory
        slot += 1
        demand = _demand(requests, slot, requested)
        # Which of two estimates has foretold requests better shows when long means are stale, and how far users move.
        shares = requests / np.maximum(requests.sum(axis=1, keepdims=True), 1)
        merits += _MERIT_RATES * (leads @ shares[:, :, None] - merits)
        for lead, (one, other) in zip(leads.swapaxes(0, 1), _RIVALS, strict=True):
            np.subtract(demand[one], demand[other], out=lead)
        servers = self.agent_of_each(len(observation))
        context = [*self._server[:, servers], *self._turns[:, servers], self.scorer.popularity(), slot[:, 0] ** -0.5]
        holding = [*_holding(cached, neighbours, held, held_nearby), *self._plan[:, servers]]
        return stacked([*demand.values(), *(merits * _MERIT_SCALES).swapaxes(0, 1), *holding, *context], requests.shape)

    def decide(self, savings: Floats, observation: Floats) -> NDArray[Any]:
        gains = savings - np.float32(self.constants["rent"] / self.constants["cloud_price"])
        return gains / (1 + np.abs(gains).max(axis=1, keepdims=True))


def _demand(requests: Floats, slot: Floats, requested: Floats) -> dict[str, Floats]:
    """Update the running means in `requested`, and return estimates of each file's demand on a logarithmic scale."""
    # Plain means at first, so that the early slots do not look like a lull.
    requested += np.maximum(_REQUEST_RATES, 1 / slot) * (requests[:, None] - requested)
    estimates = dict(zip(("now", "fast", "slow", "slowest"), [requests, *requested.swapaxes(0, 1)], strict=True))
    for name, widths in _WIDTHS.items():
        for width, means in zip(widths, means_before(estimates[name], widths), strict=True):
            estimates[f"{name}, {width} before"] = means
    estimates["slow, after"] = _mean_after(estimates["slow"])
    estimates |= {f"{name}, all": estimates[name].mean(axis=1, keepdims=True) for name in ("now", "slow")}
    return {name: 0.5 * np.log(values + 0.01) + 1.5 for name, values in estimates.items()}


def _holding(cached: Floats, neighbours: Floats, held: Floats, held_nearby: Floats) -> list[Floats]:
    """Update the running means of who holds each file, and return them. They damp oscillation between servers."""
    nearby = np.sign(neighbours)
    held += _HOLDING_RATES * (cached[:, None] - held)
    held_nearby += _HOLDING_RATES * (nearby[:, None] - held_nearby)
    around = [*means_before(held_nearby[:, 0], [_AROUND]), _mean_after(held_nearby[:, 1])]
    return [cached, nearby, 3 * (neighbours - nearby), *held.swapaxes(0, 1), *held_nearby.swapaxes(0, 1), *around]


def _mean_after(values: Floats) -> Floats:
    return means_before(values[:, ::-1], [_AROUND])[0][:, ::-1]


class ServerTeacher(Teacher):
    """Compares the slot's cost with and without each file at each server, leaving all other caches as they were."""

    def __init__(self, view: ServerView, env: EdgeVecEnv, lessons: int, rng: np.random.Generator) -> None:
        super().__init__(view, env, lessons, rng)
        self._network = view.network._replace(rent=0.0)
        self._sample = Sample(self)

    def watch(self, inputs: Floats, before: Floats, actions: NDArray[Any], after: Floats, infos: list[Any]) -> None:
        network, shape = self._network, (-1, len(self._network.price), inputs.shape[2])
        requests = after[:, self.view.layout["requests"]].astype(np.float64)
        held = after[:, self.view.layout["cached"]].astype(np.uint8).reshape(shape)
        edge = np.sign(requests) / np.maximum(requests, 1) if network.pooled else requests
        savings = np.empty(held.shape)
        for episode, load in enumerate(map(Load, requests.reshape(shape), edge.reshape(shape))):
            for server, row in enumerate(savings[episode]):
                system_savings(network, load, held[episode], server, row)
        self._sample.add(inputs, savings / network.cloud_price)
        self.view.scorer.count(requests)

    def lessons(self) -> Lessons:
        return self._sample.lessons()
