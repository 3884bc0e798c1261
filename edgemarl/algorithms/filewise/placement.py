"""`filewise` for placement: each file is scored by what holding it saves all servers in the next slot."""

import functools
import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.algorithms.common.threads import one_torch_thread
from edgemarl.algorithms.filewise.describer import Describer, Floats, Memory, TargetGenerator, stacked
from edgemarl.algorithms.filewise.placement_inputs import FIXED, History, describe_files, no_history, on_log_scale
from edgemarl.algorithms.filewise.scorer import Scorer
from edgemarl.core.threads import for_episodes
from edgemarl.envs.vector import EdgeVecEnv
from edgemarl.extend import TaskInfo
from edgemarl.families.placement.network import Network
from edgemarl.families.placement.planning import Load, expected_load, system_savings, traded_placement
from edgemarl.families.placement.rules.sharing import network_of

PARTS = ("requests", "cached", "neighbours")
# A file is the "turn" of one server in every so many. Servers that are otherwise alike can split files by that.
_TURNS = np.arange(2, 7)[:, None, None]
# Keeps the logarithm of a copy that saves nothing finite.
_LEAST_SAVING = 1e-3
# How many files, over all rows, are scored at once.
_BLOCK = 8192


class ServerDescriber(Describer):
    """Describes a file by its requests, those of the files just before it, and who holds it and has held it."""

    inputs = FIXED + 12
    positive = True
    guessed = "with known files"

    def __init__(self, task: TaskInfo, agents: Sequence[str], scorer: Scorer) -> None:
        super().__init__(task, agents, scorer)
        servers, files, users = (self.constants[key] for key in ("servers", "files", "users"))
        users = np.full(servers, 20) if users is None else users
        price, self._user_shares = self.constants["price"], users / users.mean()
        self.network = network_of(self.constants)
        own = [np.log(users / 30), np.log(np.isfinite(price) @ users / 150), self.network.capacity / files]
        turns = (np.arange(servers)[:, None] + np.arange(files)) % _TURNS == 0
        self._servers = [*np.stack(own)[:, :, None], *turns]

    def new_memory(self, episodes: int) -> Memory:
        usual, shape = self.scorer.mean_requests(), (self.constants["servers"], self.constants["files"])
        problem = pickle.dumps((self.network, np.outer(self._user_shares, usual)))
        demand, *plan = _planned(problem) if usual.any() else (0, 0, 0, 0)
        self._fixed = stacked([demand, *self._servers, *plan], shape).take(self.indices, axis=1)
        return no_history(episodes, self.constants["files"])

    def choose(self, observation: Floats, memory: Memory) -> NDArray[Any]:
        """Score a few rows at a time, so that their inputs stay in the processor's cache, and on several threads."""
        agents, files = len(self.indices), self.constants["files"]
        step, choose_rows = agents * max(_BLOCK // (agents * files), 1), super().choose
        blocks = [slice(first, first + step) for first in range(0, len(observation), step)]
        actions = np.empty((len(observation), files), np.float32)

        def work(first: int, stop: int) -> None:
            for rows in blocks[first:stop]:
                actions[rows] = choose_rows(observation[rows], tuple(part[rows] for part in memory))

        with one_torch_thread():
            for_episodes(work, len(blocks), step * files * self.inputs)
        return actions

    def describe(self, observation: Floats, memory: Memory) -> Floats:
        requests, cached, neighbours = (observation[:, self.layout[part]] for part in PARTS)
        return describe_files(requests, cached, neighbours, History(*memory), self._fixed)

    def decide(self, savings: Floats, observation: Floats) -> NDArray[Any]:
        gains = savings - np.float32(self.constants["rent"] / self.constants["cloud_price"])
        return gains / (1 + np.abs(gains).max(axis=1, keepdims=True))


@functools.lru_cache(maxsize=1)
def _planned(problem: bytes) -> tuple[NDArray[Any], ...]:
    """Return each server's demand, and for a placement that suits it: its files, those in reach, and their worth.

    Every server works out the same placement from the weights, so it gives them a way to split the files. The network
    and the demand come pickled, so that they can be the key under which one server finds another's result.
    """
    network, demand = pickle.loads(problem)
    load = expected_load(demand, network.pooled)
    held, savings = traded_placement(network, load), np.empty(demand.shape)
    for server, row in enumerate(savings):
        system_savings(network._replace(rent=0.0), load, held, server, row)
    nearby = np.isfinite(network.price) @ held.astype(np.float32) > held
    worth = np.log(np.maximum(savings, 0) / network.cloud_price + _LEAST_SAVING)
    return on_log_scale(demand.astype(np.float32)), held, nearby, worth


class ServerTargetGenerator(TargetGenerator):
    """Compares the slot's cost with and without each file at each server, leaving all other caches as they were."""

    def __init__(self, view: ServerDescriber, env: EdgeVecEnv, count: int, rng: np.random.Generator) -> None:
        super().__init__(view, env, count, rng)
        usual = view.scorer.mean_requests()
        # The first round only finds the usual demand. Its inputs lack the plan, and would teach the wrong thing.
        self._only_counts = len(usual) > 0 and not usual.any()

    def watch(self, inputs: Floats, before: Floats, actions: NDArray[Any], after: Floats, infos: list[Any]) -> None:
        if not self._only_counts:
            self.keep(inputs, realised_savings(self.view.network, self.view.layout, after))
        self.view.scorer.count(after[:, self.view.layout["requests"]].astype(np.float64))


def realised_savings(network: Network, layout: dict[str, slice], observations: Floats) -> NDArray[np.float64]:
    """Return what each copy saved, or would have saved, in the slot that all servers' observations show.

    The axes are (episode, server, file). A saving is in misses, and is before rent.
    """
    shape = (-1, len(network.price), layout["requests"].stop)
    requests = observations[:, layout["requests"]].astype(np.float64).reshape(shape)
    held = observations[:, layout["cached"]].astype(np.uint8).reshape(shape)
    edge = np.sign(requests) / np.maximum(requests, 1) if network.pooled else requests
    savings, rent_free = np.empty(held.shape), network._replace(rent=0.0)
    for episode, load in enumerate(map(Load, requests, edge)):
        for server, row in enumerate(savings[episode]):
            system_savings(rent_free, load, held[episode], server, row)
    return savings / network.cloud_price
