"""Where a slot's requests come from: users' Markov chains, or a recording. Neither depends on the agents' actions."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.sim.compiled import kernel
from edgemarl.sim.placement.scenario import PlacementScenario
from edgemarl.sim.popularity import IDLE, expected_requests, next_request, zipf_shares
from edgemarl.sim.streams import below, derive, uniform

NO_REQUEST = -1
# The streams under a slot's key.
USER_DRAWS, REGIME_DRAWS, OFFSET_DRAWS = range(3)


class Model(NamedTuple):
    """The users, and the regimes (P0, lambda, G) that their chains can be in."""

    first_user: NDArray[np.int64]
    p_idle: NDArray[np.float64]
    zipf_row: NDArray[np.int64]
    successors: NDArray[np.int64]
    cdfs: NDArray[np.float64]
    fixed: bool
    regime_change: float
    drift: float


class Chains(NamedTuple):
    """The hidden state of each episode."""

    keys: NDArray[np.uint64]
    states: NDArray[np.int32]
    regimes: NDArray[np.int64]
    offsets: NDArray[np.int64]


class SyntheticDemand:
    """Each user follows the chain of Eq. 6.22 in their server's regime.

    Attributes:
        files: For each episode and user, the file requested in the latest slot, or `NO_REQUEST`.
        servers: For each episode and user, the server that is asked.

    """

    def __init__(self, scenario: PlacementScenario, n_envs: int) -> None:
        self.slots = scenario.slots
        self._warm_up_slots = scenario.warm_up_slots
        self._shares = np.array([zipf_shares(scenario.files, exponent) for exponent in scenario.zipf])
        axes = (scenario.p_idle, range(len(scenario.zipf)), scenario.successors)
        fixed = scenario.regimes == "fixed"
        p_idle, zipf_row, successors = zip(
            *(zip(*axes, strict=True) if fixed else itertools.product(*axes)), strict=True
        )
        users = scenario.per_server(scenario.users)
        self.model = Model(
            first_user=np.concatenate([[0], np.cumsum(users)]),
            p_idle=np.array(p_idle, np.float64),
            zipf_row=np.array(zipf_row, np.int64),
            successors=np.array(successors, np.int64),
            cdfs=np.cumsum(self._shares, axis=1),
            fixed=fixed,
            regime_change=float(scenario.regime_change),
            drift=float(scenario.drift),
        )
        self.servers = np.tile(np.arange(scenario.servers, dtype=np.int32).repeat(users), (n_envs, 1))
        self.files = np.full_like(self.servers, NO_REQUEST)
        self.chains = Chains(
            keys=np.zeros(n_envs, np.uint64),
            states=np.zeros_like(self.servers),
            regimes=np.zeros((n_envs, scenario.servers), np.int64),
            offsets=np.zeros(n_envs, np.int64),
        )

    def reset(self, keys: NDArray[np.uint64]) -> None:
        """Start with idle users, and run the unscored slots."""
        self.chains.keys[:] = keys
        self.chains.states[:] = IDLE
        for tick in range(self._warm_up_slots + 1):
            _draw(self.model, self.chains, tick, self.files, 0, len(keys))

    def advance(self, slot: int, first: int, stop: int) -> None:
        """Draw the requests of scored slot `slot` in episodes `first` to `stop`."""
        _draw(self.model, self.chains, self._warm_up_slots + 1 + slot, self.files, first, stop)

    def expected(self, episode: int) -> NDArray[np.float64]:
        """Return each server's expected requests by file in the next slot, if regimes and offset stay as they are."""
        return _expect(self.model, self.chains, self._shares, episode)


class RecordedDemand:
    """Replays consecutive slots of one split from a seeded start. Its attributes are those of `SyntheticDemand`."""

    def __init__(self, scenario: PlacementScenario, n_envs: int, split: str) -> None:
        self.recording = scenario.recording
        self._split = self.recording.slots_of(split)
        self.slots = min(scenario.slots, len(self._split))
        self.starts = np.zeros(n_envs, np.int64)
        self.files = np.full((n_envs, scenario.requests_per_slot), NO_REQUEST, np.int32)
        self.servers = np.zeros_like(self.files)
        self.preferences = np.zeros(self.files.shape)

    def reset(self, keys: NDArray[np.uint64]) -> None:
        """Choose each episode's window. No slot has been served yet, so there are no requests to see."""
        self.starts[:] = [self._split[below(key, 0, len(self._split) - self.slots + 1)] for key in keys]
        self.files[:] = NO_REQUEST

    def advance(self, slot: int, first: int, stop: int) -> None:
        """Look up the requests of slot `slot` in episodes `first` to `stop`."""
        rows = self.starts[first:stop] + slot
        self.files[first:stop] = self.recording.files[rows]
        self.servers[first:stop] = self.recording.servers[rows]
        if self.recording.preferences is not None:
            self.preferences[first:stop] = self.recording.preferences[rows]


@kernel
def _draw(model: Model, chains: Chains, tick: int, files: NDArray[np.int32], first: int, stop: int) -> None:
    """Advance the chains. Tick 0 draws the first regimes and offset, and leaves the users idle."""
    library, regimes = model.cdfs.shape[1], len(model.p_idle)
    for episode in range(first, stop):
        key = derive(chains.keys[episode], tick)
        user_key, regime_key, offset_key = derive(key, USER_DRAWS), derive(key, REGIME_DRAWS), derive(key, OFFSET_DRAWS)
        if model.drift > 0 and (tick == 0 or uniform(offset_key, 0) < model.drift):
            chains.offsets[episode] = below(offset_key, 1, library)
        offset, states, requested = chains.offsets[episode], chains.states[episode], files[episode]
        for server in range(len(model.first_user) - 1):
            if model.fixed:
                chains.regimes[episode, server] = server % regimes
            elif tick == 0 or uniform(regime_key, 2 * server) < model.regime_change:
                chains.regimes[episode, server] = below(regime_key, 2 * server + 1, regimes)
            regime = chains.regimes[episode, server]
            p_idle, successors = model.p_idle[regime], model.successors[regime]
            cdf = model.cdfs[model.zipf_row[regime]]
            for user in range(model.first_user[server], model.first_user[server + 1]):
                state = next_request(states[user], p_idle, cdf, successors, uniform(user_key, user)) if tick else IDLE
                states[user] = state
                file = state - 1 + offset
                requested[user] = NO_REQUEST if state == IDLE else file - library * (file >= library)


@kernel
def _expect(model: Model, chains: Chains, shares: NDArray[np.float64], episode: int) -> NDArray[np.float64]:
    servers, library, offset = len(model.first_user) - 1, shares.shape[1], chains.offsets[episode]
    expected = np.empty((servers, library))
    for server in range(servers):
        regime = chains.regimes[episode, server]
        states = chains.states[episode, model.first_user[server] : model.first_user[server + 1]]
        by_rank = expected_requests(
            states, model.p_idle[regime], shares[model.zipf_row[regime]], model.successors[regime]
        )
        for rank in range(library):
            expected[server, rank + offset - library * (rank + offset >= library)] = by_rank[rank]
    return expected
