"""`filewise` for server selection: each server is scored by what a copy there saves over the rest of the episode."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.algorithms.filewise.describer import Describer, Floats, Memory, Samples, TargetGenerator, stacked
from edgemarl.algorithms.filewise.scorer import Scorer
from edgemarl.compiled import kernel
from edgemarl.envs.vector import EdgeVecEnv
from edgemarl.extend import InputError, TaskInfo
from edgemarl.families.selection import kernels
from edgemarl.families.selection.simulator import SelectionSimulator
from edgemarl.families.selection.state import NONE, WINDOWS, Network, State, empty_state, empty_tallies

_MOST_AGENT_STEPS = 2_000_000
# In misses. The best of several noisy estimates is too high, so a copy must promise this much more than it costs.
_MARGIN = 0.05
# Under an early policy that keeps nothing, one copy can save hundreds of misses, which would drown all other samples.
_CLIP = 3
# A repeat among fewer requests than this would promise too much.
_FEW_REQUESTS = 300

_Tallies = NDArray[np.int32] | None


class ServerDescriber(Describer):
    """Describes a candidate by the request's count, whether a copy exists, and the candidate's room and victim."""

    inputs = 9
    positive = False

    def __init__(self, task: TaskInfo, agents: Sequence[str], scorer: Scorer) -> None:
        super().__init__(task, agents, scorer)
        self._steps = task.episode_steps
        self._miss_ms = self.constants["miss_ms"].mean()
        weight = self.constants["transmission_weight"]
        ms_price = weight * self.constants["transmission_price"]
        self._write_ms = (1 - weight) * self.constants["write_price"] / max(ms_price, 1e-9)

    def new_memory(self, episodes: int) -> Memory:
        return np.zeros((episodes, 1)), np.zeros((episodes, 1))

    def describe(self, observation: Floats, memory: Memory) -> Floats:
        steps, requests = memory
        parts = ("request", "counts", "holds", "latency", "free", "victim_count")
        request, counts, holds, latency, free, victim = (observation[:, self.layout[part]] for part in parts)
        steps += 1
        requests += request
        repeats, room = np.maximum(counts[:, -1:] - 1, 0), victim == kernels.NO_VICTIM
        held, here = holds.any(axis=1, keepdims=True), np.arange(holds.shape[1]) == 0
        # All that a copy saves or spoils fades as the episode runs out.
        left = np.maximum(1 - steps / self._steps, 0)
        general = [1, room, free, np.log1p(np.maximum(victim, 0)), ~held * (repeats > 0), ~held * left, held]
        # A first copy serves everybody. A further one spares this server a link at each repeat that is still to come.
        link_ms = np.where(holds > 0, latency - self.constants["local_ms"], self._miss_ms).min(axis=1, keepdims=True)
        windows_to_come = requests / steps * left * self._steps / np.clip(requests, _FEW_REQUESTS, WINDOWS[-1])
        spared = held * here * link_ms / self._miss_ms * windows_to_come
        further = [spared * (repeats > 0), spared * repeats / 3]
        return stacked([np.sqrt(left) * each for each in general] + further, holds.shape)

    def price(self, observation: Floats) -> Floats:
        """Return what sending and writing each copy costs, in misses. The scorer need not learn that."""
        link_ms = observation[:, self.layout["latency"]] - self.constants["local_ms"]
        return (link_ms + self._write_ms) / self._miss_ms

    def allowed(self, observation: Floats) -> NDArray[np.bool_]:
        """Return which candidates the action mask leaves."""
        request, holds, latency = (observation[:, self.layout[part]] for part in ("request", "holds", "latency"))
        return (request > 0) & (holds == 0) & (latency <= self.constants["local_ms"] + self.constants["max_link_ms"])

    def decide(self, savings: Floats, observation: Floats) -> NDArray[Any]:
        savings = np.where(self.allowed(observation), savings - self.price(observation) - _MARGIN, 0)
        return np.where(savings.max(axis=1) > 0, 1 + savings.argmax(axis=1), 0)


class UnevenDescriber(ServerDescriber):
    """Also describes how large a candidate's cache is, and how near it is to the busy servers of this region."""

    inputs = 16

    def __init__(self, task: TaskInfo, agents: Sequence[str], scorer: Scorer) -> None:
        super().__init__(task, agents, scorer)
        constants, own = self.constants, self.indices
        users = np.ones(constants["servers"]) if constants["users"] is None else constants["users"]
        nearest, capacity = constants["nearest"][own], constants["capacity_mb"]
        # The axes are the agent, the candidate and the client.
        self._links = np.float32(constants["link_ms"][nearest] / self._miss_ms)
        same_region = constants["regions"][own, None, None] == constants["regions"]
        self._load = (same_region * users / users.max()).astype(np.float32)
        self._size = np.log(np.maximum(capacity[nearest] / max(capacity.mean(), 1e-9), 0.01))

    def describe(self, observation: Floats, memory: Memory) -> Floats:
        steps, requests = memory
        parts = ("request", "counts", "holds", "free", "victim_count")
        request, counts, holds, free, victim = (observation[:, self.layout[part]] for part in parts)
        steps += 1
        requests += request
        by_agent = holds.reshape(-1, *self._links.shape[:2], 1) > 0
        links_now = np.where(by_agent, self._links, 1).min(axis=2, keepdims=True)
        # What a copy saves the region in a step, if every request there is for this file.
        spared = (self._load * np.maximum(links_now - self._links, 0)).sum(axis=3).reshape(holds.shape)
        left, seen = np.maximum(1 - steps / self._steps, 0), np.clip(requests, 1, WINDOWS[-1])
        repeats, held = np.maximum(counts - 1, 0), holds.any(axis=1, keepdims=True)
        to_come = left * self._steps * repeats[:, -1:] / (seen + _FEW_REQUESTS)
        file = [held, np.log1p(repeats[:, -1:]), np.log1p(repeats[:, 1:2]), np.log(seen / _FEW_REQUESTS), left]
        room, size = victim == kernels.NO_VICTIM, np.tile(self._size, (len(by_agent), 1))
        cache = [room, free, size, np.log1p(np.maximum(victim, 0)), np.arange(holds.shape[1]) == 0, ~room * left]
        worth = [
            spared,
            spared * left,
            spared * left * held,
            np.log1p(spared * to_come),
            np.minimum(spared * to_come, _CLIP),
        ]
        return stacked(file + cache + worth, holds.shape)


class _Log(NamedTuple):
    """One episode, by step and server."""

    files: NDArray[np.int64]
    sizes: NDArray[np.int64]
    if_absent: NDArray[np.int64]
    """The policy's action if no server holds the file."""
    if_held: NDArray[np.int64]


class ServerTargetGenerator(TargetGenerator):
    """Replays all servers' later requests with and without a copy, each under the choice that the policy made."""

    view: ServerDescriber

    def __init__(self, view: ServerDescriber, env: EdgeVecEnv, count: int, rng: np.random.Generator) -> None:
        super().__init__(view, env, count, rng)
        assert isinstance(env.simulator, SelectionSimulator)
        if (agent_steps := env.task_info.episode_steps * env.num_envs) > _MOST_AGENT_STEPS:
            raise InputError(
                f"filewise replays its episodes, which have {agent_steps:,} agent-steps; the limit is "
                f"{_MOST_AGENT_STEPS:,}. Train on shorter ones: the weights run on any length"
            )
        self._simulator, self._chance = env.simulator, count / agent_steps / 2
        self._requests = self._simulator.state.servers[["file", "size"]].copy()
        self._memory = view.new_memory(env.num_envs)
        self._inputs: list[Floats] = []
        self._prices: list[Floats] = []
        self._trials: list[NDArray[np.intp]] = []

    def watch(self, inputs: Floats, before: Floats, actions: NDArray[Any], after: Floats, infos: list[Any]) -> None:
        view, shape = self.view, self._requests.shape
        unheld = before.copy()
        unheld[:, view.layout["holds"]] = 0
        if_absent = view.choose(unheld, self._memory)
        if_held = actions * before[:, view.layout["holds"]].any(axis=1)
        requests, self._requests = self._requests, self._simulator.state.servers[["file", "size"]].copy()
        # A sampled request is tried at its own server, and at one more. Repeats are rarer, so more are sampled.
        tried = np.zeros(inputs.shape[1:], bool)
        repeated = before[:, view.layout["counts"]][:, -1] > 1
        sampled = np.flatnonzero(self.rng.random(len(tried)) < self._chance * np.where(repeated, 3, 1))
        tried[sampled, 0] = tried[sampled, self.rng.integers(shape[1], size=len(sampled))] = True
        rows, ranks = np.nonzero(tried & view.allowed(before))
        self._inputs.append(inputs[:, rows, ranks].T)
        self._prices.append(view.price(before)[rows, ranks])
        self._trials.append(np.stack([*divmod(rows, shape[1]), np.full(len(rows), len(self.steps)), 1 + ranks], axis=1))
        self.steps.append(_Log(requests["file"], requests["size"], if_absent.reshape(shape), if_held.reshape(shape)))

    def samples(self) -> Samples:
        scenario, real = self._simulator.scenario, self._simulator.state
        network, weight = scenario.network, scenario.transmission_weight
        logs = [np.stack(part, axis=1) for part in zip(*self.steps, strict=True)]
        trials = np.concatenate(self._trials)
        savings = np.zeros(len(trials))
        for episode, log in enumerate(map(_Log, *logs)):
            state = empty_state(network, np.zeros(2, np.uint64), real.first_copy.shape[1], real.copies.shape[1])
            tallies = empty_tallies(network, 2, real.copies.shape[1])
            own = trials[:, 0] == episode
            a_miss = network.transmission_price * network.miss_ms.mean() * network.unit_mb * log.sizes.max()
            saved = _find_savings(network, weight, state, tallies, log, trials[own, 1:])
            savings[own] = saved / (weight * a_miss or 1)
        return Samples(
            np.concatenate(self._inputs),
            np.clip(savings + np.concatenate(self._prices), -_CLIP, _CLIP, dtype=np.float32),
        )


@kernel
def _find_savings(
    network: Network, weight: float, state: State, tallies: _Tallies, log: _Log, trials: NDArray[np.intp]
) -> NDArray[Any]:
    """Return what each (server, step, action) saves over keeping no copy. Episode 0 is replayed, and 1 is a branch."""
    savings, done, without = np.empty(len(trials)), 0, 0.0
    for trial, (server, step, action) in enumerate(trials):
        _replay(network, weight, state, tallies, 0, log, done, step, NONE, 0)
        if trial == 0 or step != done or server != trials[trial - 1, 0]:
            without = _branch(network, weight, state, tallies, log, step, server, 0)
        savings[trial], done = without - _branch(network, weight, state, tallies, log, step, server, action), step
    return savings


@kernel
def _branch(
    network: Network, weight: float, state: State, tallies: _Tallies, log: _Log, step: int, server: int, action: int
) -> float:
    state.episodes[1] = state.episodes[0]
    for index in range(state.servers.shape[1]):
        state.servers[1, index] = state.servers[0, index]
    for index in range(state.episodes[0].records):
        state.copies[1, index] = state.copies[0, index]
    for index in range(state.first_copy.shape[1]):
        state.first_copy[1, index] = state.first_copy[0, index]
    if tallies is not None:
        for index in range(tallies.shape[1]):
            tallies[1, index] = tallies[0, index]
    return _replay(network, weight, state, tallies, 1, log, step, len(log.files), server, action)


@kernel
def _replay(
    network: Network,
    weight: float,
    state: State,
    tallies: _Tallies,
    row: int,
    log: _Log,
    first: int,
    stop: int,
    server: int,
    action: int,
) -> float:
    """Return the cost of steps `first` to `stop`, in the first of which `server` takes `action`."""
    servers, copies, first_copy, cost = state.servers[row], state.copies[row], state.first_copy[row], 0.0
    tally = None if tallies is None else tallies[row]
    for step in range(first, stop):
        for index in range(len(servers)):
            record = servers[index]
            record.file, record.size = log.files[step, index], log.sizes[step, index]
            record.action = log.if_held[step, index] if first_copy[record.file] else log.if_absent[step, index]
        if step == first and server != NONE:
            servers[server].action = action
        kernels.serve(network, servers, copies, first_copy, tally, step)
        kernels.write(network, state.episodes[row], servers, copies, first_copy, tally, step)
        for index in range(len(servers)):
            cost += weight * servers[index].transmission + (1 - weight) * servers[index].storage
    return cost
