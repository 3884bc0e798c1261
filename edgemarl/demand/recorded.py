"""Demand that replays a recording."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgemarl.core.scenario import Columns, LogSource
from edgemarl.core.streams import below, permutation
from edgemarl.demand.base import RECORDED, Demand, DemandScenario, register_demand
from edgemarl.demand.stream import CLIENT_SHUFFLE, NO_REQUEST, RequestStream


class RecordedDemand(Demand):
    """A task chooses it by setting `dataset` or `trace`. docs/tasks/placement.md describes each key."""

    dataset: Literal["movielens", "movietweetings"] | None = None
    trace: LogSource | None = None
    columns: Columns | None = None
    requests_per_slot: int = Field(default=50, ge=1, le=10**6)
    oracle: Literal["fixed", "replanning"] = "fixed"

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if (self.dataset is None) == (self.trace is None):
            both = "both set" if self.dataset else "both missing"
            raise ValueError(f"dataset and trace are {both}; demand comes from one of them")
        if self.columns is not None and self.trace is None:
            raise ValueError("columns names the columns of a trace, but no trace is set")
        return self

    def most_requests(self) -> int:
        return self.requests_per_slot

    def new_stream(self, scenario: DemandScenario, n_envs: int, split: str) -> "RecordedStream":
        return RecordedStream(scenario, n_envs, split)


register_demand(RECORDED, RecordedDemand)


class RecordedStream(RequestStream):
    """Replays consecutive slots of one split from a seeded start. An entry is a request."""

    _homes: NDArray[np.int16] | None = None
    """With `shuffle`, each client's server in each episode."""

    def __init__(self, scenario: DemandScenario, n_envs: int, split: str) -> None:
        super().__init__(scenario.slots, scenario.files, scenario.shuffle, n_envs)
        self.recording = scenario.recording
        self._split, self._server_count = self.recording.slots_of(split), scenario.servers
        self.slots = min(scenario.slots, len(self._split))
        self.starts = np.zeros(n_envs, np.int64)
        self.files = np.full((n_envs, self.recording.files.shape[1]), NO_REQUEST, np.int32)
        self.servers = np.zeros_like(self.files)
        self.preferences = np.zeros(self.files.shape)
        if scenario.shuffle and self.recording.clients is not None:
            self._homes = np.zeros((n_envs, self.recording.clients.max() + 1), np.int16)

    def requests_in(self, rows: slice, episode: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the files and the servers of some of the recording's slots, as an episode would show them."""
        files, servers, clients = self.recording.files[rows], self.recording.servers[rows], self.recording.clients
        if self._homes is not None and clients is not None:
            servers = self._homes[episode, clients[rows]]
        return files if self.numbers is None else self.numbers[episode, files], servers

    def _reset(self, keys: NDArray[np.uint64]) -> None:
        """Choose each episode's window. No slot has been served yet, so there are no requests to see."""
        self.starts[:] = [self._split[below(key, 0, len(self._split) - self.slots + 1)] for key in keys]
        self.files[:] = NO_REQUEST
        if self._homes is not None:
            for homes, key in zip(self._homes, keys, strict=True):
                homes[:] = permutation(key, CLIENT_SHUFFLE, len(homes)) % self._server_count

    def _advance(self, slot: int, first: int, stop: int) -> None:
        rows, clients = self.starts[first:stop] + slot, self.recording.clients
        self.files[first:stop] = self.recording.files[rows]
        self.servers[first:stop] = self.recording.servers[rows]
        if self._homes is not None and clients is not None:
            self.servers[first:stop] = np.take_along_axis(self._homes[first:stop], clients[rows], axis=1)
        if self.recording.preferences is not None:
            self.preferences[first:stop] = self.recording.preferences[rows]
