"""Demand from users who each follow a Markov chain over the files."""

import itertools
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgemarl.compiled import kernel, lean_kernel
from edgemarl.core.streams import below, derive, uniform, write_uniforms
from edgemarl.core.threads import for_episodes
from edgemarl.demand.base import Demand, DemandScenario, register_demand
from edgemarl.demand.popularity import IDLE, expected_requests, next_request, zipf_shares
from edgemarl.demand.stream import NO_REQUEST, VALUES_AN_ENTRY, DrawnStream
from edgemarl.validation import ZeroToOne

# The streams under a slot's key.
USER_DRAWS, REGIME_DRAWS, OFFSET_DRAWS = range(3)


_Users = Annotated[int, Field(ge=1, le=100_000)]
_Grid = Field(min_length=1, max_length=32)


class ChainDemand(Demand):
    """docs/tasks/placement.md describes each key."""

    users: _Users | list[_Users] = 1
    p_idle: Annotated[list[ZeroToOne], _Grid] = [0.2]
    zipf: Annotated[list[Annotated[float, Field(ge=0, le=20)]], _Grid] = [0.8]
    successors: Annotated[list[Annotated[int, Field(ge=1, le=10_000)]], _Grid] = [5]
    regimes: Literal["drawn", "fixed"] = "drawn"
    regime_change: ZeroToOne = 0.0
    drift: ZeroToOne = 0.0
    warm_up_slots: int = Field(default=50, ge=0, le=10_000)

    @model_validator(mode="after")
    def _check_regimes(self) -> Self:
        if self.regimes == "fixed" and not len(self.p_idle) == len(self.zipf) == len(self.successors):
            raise ValueError('with regimes = "fixed", p_idle, zipf and successors should be equally long')
        return self

    def all_regimes(self) -> list[tuple[float, float, int]]:
        """Return each regime (P0, lambda, G) that a server's users can be in."""
        axes = (self.p_idle, self.zipf, self.successors)
        return list(zip(*axes, strict=True) if self.regimes == "fixed" else itertools.product(*axes))

    def most_requests(self) -> int:
        return int(np.max(self.users))

    def new_stream(self, scenario: DemandScenario, n_envs: int, split: str) -> "ChainStream":
        return ChainStream(self, scenario, n_envs)


register_demand("chain", ChainDemand)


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


class ChainStream(DrawnStream):
    """Each user follows the chain of Eq. 6.22 in their server's regime. An entry is a user."""

    def __init__(self, chain: ChainDemand, scenario: DemandScenario, n_envs: int) -> None:
        super().__init__(scenario.slots, scenario.files, scenario.shuffle, n_envs)
        self._warm_up_slots = chain.warm_up_slots
        self._shares = np.array([zipf_shares(scenario.files, exponent) for exponent in chain.zipf])
        p_idle, zipf, successors = zip(*chain.all_regimes(), strict=True)
        users = scenario.per_server(chain.users)
        self.model = Model(
            first_user=np.concatenate([[0], np.cumsum(users)]),
            p_idle=np.array(p_idle, np.float64),
            zipf_row=np.array([chain.zipf.index(exponent) for exponent in zipf], np.int64),
            successors=np.array(successors, np.int64),
            cdfs=np.cumsum(self._shares, axis=1),
            fixed=chain.regimes == "fixed",
            regime_change=float(chain.regime_change),
            drift=float(chain.drift),
        )
        self.servers = np.tile(np.arange(scenario.servers, dtype=np.int32).repeat(users), (n_envs, 1))
        self.files = np.full_like(self.servers, NO_REQUEST)
        self.chains = Chains(
            keys=np.zeros(n_envs, np.uint64),
            states=np.zeros_like(self.servers),
            regimes=np.zeros((n_envs, scenario.servers), np.int64),
            offsets=np.zeros(n_envs, np.int64),
        )

    def _reset(self, keys: NDArray[np.uint64]) -> None:
        """Start with idle users, and run the unscored slots."""
        self.chains.keys[:] = keys
        self.chains.states[:] = IDLE

        def warm_up(first: int, stop: int) -> None:
            for slot in range(-self._warm_up_slots - 1, 0):
                self._advance(slot, first, stop)

        for_episodes(warm_up, len(keys), VALUES_AN_ENTRY * self.files.shape[1])

    def _advance(self, slot: int, first: int, stop: int) -> None:
        tick = self._warm_up_slots + 1 + slot
        _draw(self.model, self.chains, tick, self.files, np.empty(self.files.shape[1]), first, stop)

    def expected(self, episode: int) -> NDArray[np.float64]:
        """Take it that the regimes and the offset stay as they are."""
        return self.as_numbered(_expect(self.model, self.chains, self._shares, episode), episode)


@lean_kernel
def _draw(
    model: Model, chains: Chains, tick: int, files: NDArray[np.int32], draws: NDArray[np.float64], first: int, stop: int
) -> None:
    """Advance the chains. Tick 0 draws the first regimes and offset, and leaves the users idle.

    `draws` is scratch space, with a place for each user.
    """
    library, regimes = model.cdfs.shape[1], len(model.p_idle)
    for episode in range(first, stop):
        key = derive(chains.keys[episode], tick)
        user_key, regime_key, offset_key = derive(key, USER_DRAWS), derive(key, REGIME_DRAWS), derive(key, OFFSET_DRAWS)
        if model.drift > 0 and (tick == 0 or uniform(offset_key, 0) < model.drift):
            chains.offsets[episode] = below(offset_key, 1, library)
        offset, states, requested = chains.offsets[episode], chains.states[episode], files[episode]
        write_uniforms(user_key, draws)
        for server in range(len(model.first_user) - 1):
            if model.fixed:
                chains.regimes[episode, server] = server % regimes
            elif tick == 0 or uniform(regime_key, 2 * server) < model.regime_change:
                chains.regimes[episode, server] = below(regime_key, 2 * server + 1, regimes)
            regime = chains.regimes[episode, server]
            p_idle, successors = model.p_idle[regime], model.successors[regime]
            cdf = model.cdfs[model.zipf_row[regime]]
            users = slice(model.first_user[server], model.first_user[server + 1] if tick else 0)
            _step_users(states[users], draws[users], p_idle, cdf, successors, requested[users])
        for user in range(len(states)):
            file = states[user] - 1 + offset
            requested[user] = NO_REQUEST if states[user] == IDLE else file - library * (file >= library)


@lean_kernel
def _step_users(
    states: NDArray[np.int32],
    draws: NDArray[np.float64],
    p_idle: float,
    cdf: NDArray[np.float64],
    successors: int,
    scratch: NDArray[np.int32],
) -> None:
    """Apply `next_request` to each user. A vector loop settles most of them, and marks the others in `scratch`."""
    ring = np.int32(len(cdf) + 1)
    for user in range(len(states)):
        state, asks = states[user], draws[user] >= p_idle
        hop = np.int32(max((draws[user] - p_idle) / (1.0 - p_idle), 0.0) * successors)
        following = np.int32(state + 1 + hop)
        # No vector loop can take a remainder of integers.
        following = np.int32(following - ring * np.int32((following + 0.5) * (1 / ring)))
        scratch[user] = unsettled = asks & ((state == IDLE) | (hop == np.int32(successors)))
        states[user] = state * unsettled + following * (asks ^ unsettled)
    listed = 0
    for user in range(len(states)):
        marked, scratch[np.uint64(listed)] = scratch[user], user
        listed += marked
    for index in range(listed):
        place = np.uint32(scratch[index])
        states[place] = next_request(states[place], p_idle, cdf, successors, draws[place])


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
