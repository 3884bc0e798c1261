"""The settings of a placement task."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgemarl.data.report import ReadReport
from edgemarl.sim.agents import AgentType, Part
from edgemarl.sim.placement.network import Network, Shape, cheapest_first, route_prices, shaped_links
from edgemarl.sim.placement.recording import MOVIELENS_SERVERS, Recording, movielens_recording, trace_recording
from edgemarl.sim.scenario import Columns, DataPath, Probability, Scenario

MAX_SERVER_FILES = 10_000_000

_SYNTHETIC_KEYS = ["users", "p_idle", "zipf", "successors", "regimes", "regime_change", "drift", "warm_up_slots"]

_Users = Annotated[int, Field(ge=1, le=100_000)]
_Capacity = Annotated[int, Field(ge=0, le=MAX_SERVER_FILES)]
_Price = Annotated[float, Field(ge=0, le=1e12)]
_Grid = Field(min_length=1, max_length=32)


class PlacementScenario(Scenario):
    """Servers, prices and demand. docs/tasks/placement.md describes each key."""

    servers: int = Field(ge=1, le=1000)
    files: int = Field(ge=1, le=1_000_000)
    capacity: _Capacity | list[_Capacity]
    slots: int = Field(ge=1, le=10**9)

    links: list[list[float]] | Shape
    hops: int = Field(default=1, ge=1, le=10)
    link_price: _Price
    local_price: _Price
    cloud_price: float = Field(gt=0, le=1e12)
    rent: _Price = 0.0
    pooled: bool = False
    cost_per: Literal["slot", "request"] = "slot"

    users: _Users | list[_Users] = 1
    p_idle: Annotated[list[Probability], _Grid] = [0.2]
    zipf: Annotated[list[Annotated[float, Field(ge=0, le=20)]], _Grid] = [0.8]
    successors: Annotated[list[Annotated[int, Field(ge=1, le=10_000)]], _Grid] = [5]
    regimes: Literal["drawn", "fixed"] = "drawn"
    regime_change: Probability = 0.0
    drift: Probability = 0.0
    warm_up_slots: int = Field(default=50, ge=0, le=10_000)

    dataset: Literal["movielens"] | None = None
    trace: DataPath | None = None
    columns: Columns | None = None
    requests_per_slot: int = Field(default=50, ge=1, le=10**6)

    @classmethod
    def overridden(cls, table: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
        if isinstance(overrides.get("users"), list):
            table = table | {"servers": len(overrides["users"])}
        if overrides.get("trace") is not None:
            table = {key: value for key, value in table.items() if key not in {*_SYNTHETIC_KEYS, "dataset"}}
        return table | overrides

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.servers * self.files > MAX_SERVER_FILES:
            raise ValueError(f"servers times files is {self.servers * self.files:,}; the limit is {MAX_SERVER_FILES:,}")
        for key, value in (("users", self.users), ("capacity", self.capacity)):
            if isinstance(value, list) and len(value) != self.servers:
                raise ValueError(f"{key} lists {len(value)} numbers for {self.servers} servers; give one, or one each")
        return self

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        seen = set()
        for link in self._links():
            shown = f"link [{', '.join(f'{number:g}' for number in link)}]"
            if len(link) not in (2, 3):
                raise ValueError(f"{shown} should be [server, server] or [server, server, price]")
            for end in link[:2]:
                if end != int(end) or not 0 <= end < self.servers:
                    raise ValueError(f"{shown} leads to no server {end:g}: they are numbered 0 to {self.servers - 1}")
            if link[0] == link[1]:
                raise ValueError(f"{shown} joins a server to itself")
            if frozenset(link[:2]) in seen:
                raise ValueError(f"{shown} is given twice; a link works in both directions")
            seen.add(frozenset(link[:2]))
            price = link[2] if len(link) == 3 else self.link_price
            if not self.local_price <= price < self.cloud_price:
                raise ValueError(
                    f"{shown} has price {price:g}, but it should be at least local_price ({self.local_price:g}) "
                    f"and below cloud_price ({self.cloud_price:g})"
                )
        return self

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        if self.dataset and self.trace:
            raise ValueError("dataset and trace are both set; demand comes from one of them")
        if self.columns is not None and self.trace is None:
            raise ValueError("columns names the columns of a trace, but no trace is set")
        if self.dataset and self.servers != MOVIELENS_SERVERS:
            raise ValueError(f"servers is {self.servers}, but MovieLens users fall into {MOVIELENS_SERVERS} regions")
        for key in _SYNTHETIC_KEYS if self.recorded else ["requests_per_slot"]:
            if key in self.model_fields_set:
                raise ValueError(f"{key} does not apply to {'recorded' if self.recorded else 'synthetic'} demand")
        if self.regimes == "fixed" and not len(self.p_idle) == len(self.zipf) == len(self.successors):
            raise ValueError('with regimes = "fixed", p_idle, zipf and successors should be equally long')
        return self

    @property
    def recorded(self) -> bool:
        """Whether demand is replayed from data rather than drawn."""
        return self.dataset is not None or self.trace is not None

    @cached_property
    def recording(self) -> Recording:
        """The requests to replay, if `recorded`."""
        if self.trace is not None:
            return trace_recording(self.trace, self.columns, self.servers, self.files, self.requests_per_slot)
        return movielens_recording(self.files, self.requests_per_slot)

    @cached_property
    def network(self) -> Network:
        """Links and prices as arrays."""
        price = route_prices(self._links(), self.servers, self.link_price, self.hops)
        price[price >= self.cloud_price] = np.inf
        np.fill_diagonal(price, self.local_price)
        capacity = np.minimum(self.per_server(self.capacity), self.files)
        return Network(capacity, price, cheapest_first(price), float(self.cloud_price), float(self.rent), self.pooled)

    def per_server(self, value: int | list[int]) -> NDArray[np.int64]:
        """Spell out a setting that is one number or one for each server."""
        return np.full(self.servers, value, dtype=np.int64)

    def agent_types(self) -> list[AgentType]:
        most_requests = self.requests_per_slot if self.recorded else int(np.max(self.users))
        parts = {
            "requests": Part(self.files, high=most_requests),
            "cached": Part(self.files),
            "neighbours": Part(self.files),
        }
        if self.dataset:
            parts["preference"] = Part(self.files)
        return [AgentType("server", self.servers, parts, Box(-1.0, 1.0, (self.files,), np.float32))]

    def constants(self) -> dict[str, Any]:
        return {
            "servers": self.servers,
            "files": self.files,
            "capacity": self.network.capacity.copy(),
            "users": None if self.recorded else self.per_server(self.users),
            "price": self.network.price.copy(),
            "cloud_price": self.cloud_price,
            "rent": self.rent,
            "pooled": self.pooled,
        }

    def data_warnings(self, split: str) -> list[str]:
        if not self.recorded:
            return []
        found, name = [], self.recording.report.file
        slots, objects = len(self.recording.slots_of(split)), self.recording.objects
        if slots <= self.slots:
            found.append(
                f"{name}: every {split} episode replays the same {slots * self.requests_per_slot:,} requests, so a "
                "score's interval shows only the policies' own randomness; give a longer log, or lower slots"
            )
        if objects < self.files:
            found.append(
                f"{name} asks for only {objects:,} objects, so random holds files that nobody asks for and scores are "
                f"inflated; set files={objects}"
            )
        return found

    def data_reports(self) -> list[ReadReport]:
        return [self.recording.report] if self.recorded else []

    def _links(self) -> list[list[float]]:
        return shaped_links(self.links, self.servers) if isinstance(self.links, str) else self.links
