"""The settings of a placement task."""

import sys
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgemarl.data.movietweetings import read_movietweetings
from edgemarl.data.records import Topology
from edgemarl.data.report import ReadReport
from edgemarl.data.server_assignment import assign_servers
from edgemarl.data.topology import TOPOHUB_NAME, is_topohub_name, read_topology
from edgemarl.demand.base import DemandScenario
from edgemarl.demand.recorded import RecordedDemand
from edgemarl.demand.recording import MOVIELENS_SERVERS, Recording, movielens_recording, trace_recording
from edgemarl.extend import AgentType, DataPath, InputError, Part
from edgemarl.families.placement import geography
from edgemarl.families.placement.generators import is_generated, own_size
from edgemarl.families.placement.network import (
    Network,
    Shape,
    cheapest_first,
    link_warnings,
    links_apart,
    route_prices,
    shaped_links,
)
from edgemarl.families.placement.sizes import capacities, capacity_warnings, check_capacity, listed_sizes
from edgemarl.validation import ZeroToOne

MAX_SERVER_FILES = 10_000_000

_Capacity = Annotated[int, Field(ge=0, le=10**18)] | Annotated[float, Field(ge=0, le=1e18)] | str
_Price = Annotated[float, Field(ge=0, le=1e12)]
_Position = Annotated[list[Annotated[float, Field(ge=-1e12, le=1e12)]], Field(max_length=2)]
_TopohubName = Annotated[str, Field(pattern=f"^{TOPOHUB_NAME}$")]


class PlacementScenario(DemandScenario):
    """Servers, prices and demand. docs/tasks/placement.md describes each key."""

    sizes: list[Annotated[float, Field(ge=1e-9, le=1e15)]] | Literal["trace"] | None = None
    capacity: _Capacity | list[_Capacity]
    unscored_slots: int = Field(default=0, ge=0)

    links: list[list[float]] | Shape
    topology: _TopohubName | DataPath | dict[str, Any] | None = Field(default=None, union_mode="left_to_right")
    topology_columns: dict[str, Any] | None = None
    link_weight: str | int | None = None
    names: list[str] | None = None
    positions: list[_Position] | None = None
    hours_behind: list[Annotated[int, Field(ge=-24, le=24)]] | None = None

    hops: int = Field(default=1, ge=1, le=10)
    link_price: _Price | None = None
    local_price: _Price
    cloud_price: float = Field(gt=0, le=1e12)
    rent: _Price = 0.0
    fetch_price: _Price = 0.0
    pooled: bool = False
    cost_per: Literal["slot", "request"] = "slot"
    prices_in_ms: bool = False

    observes: Literal["requests", "hits"] = "requests"
    outage_rate: ZeroToOne = 0.0
    outage_slots: int = Field(default=10, ge=1, le=10**9)

    @classmethod
    def data_paths(cls, table: dict[str, Any]) -> set[str]:
        return super().data_paths(table) - ({"topology"} if is_topohub_name(table.get("topology")) else set())

    @classmethod
    def storable(cls, overrides: Mapping[str, Any]) -> dict[str, Any]:
        # Whoever has a graph has imported networkx.
        if (networkx := sys.modules.get("networkx")) and isinstance(overrides.get("topology"), networkx.Graph):
            from edgemarl.data.graphs import as_node_link

            overrides = {**overrides, "topology": as_node_link(overrides["topology"])}
        return super().storable(overrides)

    @classmethod
    def replaced(cls, table: dict[str, Any], overrides: dict[str, Any]) -> set[str]:
        keys = super().replaced(table, overrides)
        if (topology := overrides.get("topology")) is not None:
            keys |= {"links", "link_weight", "topology_columns", *geography.OF_EACH_SERVER}
            return keys if is_generated(topology) and own_size(topology) is None else keys | {"servers"}
        if "links" in overrides and is_generated(table.get("topology")):
            keys |= {"topology"}
        resized = overrides.get("servers", table.get("servers")) != table.get("servers")
        return keys | set(geography.OF_EACH_SERVER if resized else ())

    @classmethod
    def overridden(cls, table: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
        if isinstance(overrides.get("users"), list):
            overrides = {"servers": len(overrides["users"])} | overrides
        merged = super().overridden(table, overrides)
        if merged.get("topology") is None:
            return merged
        return geography.with_topology(merged, merged.keys() - overrides.keys() if "topology" in overrides else set())

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.servers * self.files > MAX_SERVER_FILES:
            raise ValueError(f"servers times files is {self.servers * self.files:,}; the limit is {MAX_SERVER_FILES:,}")
        if self.unscored_slots >= self.slots:
            raise ValueError(
                f"unscored_slots is {self.unscored_slots:,}, so none of the {self.slots:,} slots is scored"
            )
        for key in ("users", "capacity", *geography.OF_EACH_SERVER):
            if isinstance(value := self.settings().get(key), list) and len(value) != self.servers:
                advice = "give one, or one each" if key in ("users", "capacity") else "give one each"
                kind = "values" if key in ("names", "positions") else "numbers"
                raise ValueError(f"{key} lists {len(value)} {kind} for {self.servers} servers; {advice}")
        if self.names and len(set(self.names)) < self.servers:
            raise ValueError("names lists the same name twice")
        if any(len(position) == 1 for position in self.positions or ()):
            raise ValueError("positions should list [x, y] for each server, or [] where that is not known")
        for setting in self._capacity_settings():
            check_capacity(setting, sized=self.sizes is not None)
        if isinstance(self.sizes, list) and len(self.sizes) != self.files:
            if len(self.sizes) != 2:
                raise ValueError(
                    f"sizes lists {len(self.sizes)} numbers for {self.files} files; give one each, or a range"
                )
            if self.sizes[0] > self.sizes[1]:
                raise ValueError(f"sizes is {self.sizes}, but a range is written [lowest, highest]")
        return self

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        seen = set()
        for link in self.link_list():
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
            if price is None:
                raise ValueError(f'"link_price" is missing, and {shown} has no price of its own')
            # A real network has links that are too slow to use. One that was typed is a mistake.
            measured = self.topology is not None and len(link) == 3
            if price < self.local_price or (price >= self.cloud_price and not measured):
                raise ValueError(
                    f"{shown} has price {price:g}, but it should be at least local_price ({self.local_price:g})"
                    + (
                        '; lower that, or set link_weight="none"'
                        if measured
                        else f" and below cloud_price ({self.cloud_price:g})"
                    )
                )
        unread = "no topology is set" if self.topology is None else "it is generated" * is_generated(self.topology)
        if self.link_weight is not None and unread:
            raise ValueError(f"link_weight names an attribute of a topology's links, but {unread}")
        if self.topology_columns is not None and unread:
            raise ValueError(f"topology_columns describes a topology's table, but {unread}")
        return self

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        if self.sizes == "trace" and self.settings().get("trace") is None:
            raise ValueError('sizes is "trace", but no trace is set')
        if self.prices_in_ms and self.pooled:
            raise ValueError("pooled divides a price among the requests, so it is no latency; set prices_in_ms=false")
        if self._is_movielens and self.servers != MOVIELENS_SERVERS:
            raise ValueError(f"servers is {self.servers}, but MovieLens users fall into {MOVIELENS_SERVERS} regions")
        return self

    @cached_property
    def recording(self) -> Recording:
        data = self.demand_model
        assert isinstance(data, RecordedDemand)
        if self._is_movielens:
            return movielens_recording(self.files, data.requests_per_slot)
        sized = self.sizes == "trace"
        if data.trace is None:
            trace = read_movietweetings()
        else:
            from edgemarl.data.logs import read_trace  # Loads DuckDB, which most runs never need.

            trace = read_trace(data.trace, data.columns, sized)
        if sized and trace.sizes is None:
            raise InputError(f'sizes is "trace", but {data.trace} has no column of sizes; name it in columns')
        namings = [names for names in (self.names, self._topology and self._topology.ids) if names]
        homes, report = assign_servers(trace, self.servers, namings, strict=self._topology is not None)
        return trace_recording(trace, homes, report, self.servers, self.files, data.requests_per_slot)

    @property
    def _is_movielens(self) -> bool:
        return isinstance(self.demand_model, RecordedDemand) and self.demand_model.dataset == "movielens"

    @cached_property
    def file_sizes(self) -> NDArray[np.float64] | None:
        """Each file's size, before any shuffle, or None if all have size 1."""
        if self.sizes is None:
            return None
        if self.sizes != "trace":
            return listed_sizes(self.sizes, self.files)
        return None if self.recording.sizes is None else self.recording.sizes / self._bytes_a_unit

    @property
    def size_unit(self) -> str:
        """What capacities and backhaul are counted in."""
        if self.sizes is None:
            return "files"
        return "MB" if self.prices_in_ms else "bytes" if self.sizes == "trace" else "size units"

    @property
    def _bytes_a_unit(self) -> int:
        """A latency is given for each MB, so with latencies every size is in MB."""
        return 10**6 if self.prices_in_ms else 1

    @cached_property
    def network(self) -> Network:
        """Links and prices as arrays."""
        price = route_prices(self.link_list(), self.servers, self.link_price, self.hops)
        price[price >= self.cloud_price] = np.inf
        np.fill_diagonal(price, self.local_price)
        capacity = capacities(self._capacity_settings(), self.files, self.file_sizes, self._bytes_a_unit)
        cloud_price, rent, fetch_price = map(float, (self.cloud_price, self.rent, self.fetch_price))
        return Network(capacity, price, cheapest_first(price), cloud_price, rent, self.pooled, fetch_price)

    @cached_property
    def links_apart(self) -> NDArray[np.int64]:
        return links_apart(self.link_list(), self.servers)

    @cached_property
    def places(self) -> NDArray[np.float64] | None:
        """Each server's position, if any has one."""
        return geography.placed(self.positions, self.links_apart) if self.positions else None

    @cached_property
    def hours(self) -> NDArray[np.int64]:
        if self.hours_behind is None and self.places is not None:
            return geography.hours_from_longitudes(self.places)
        return self.per_server(self.hours_behind or 0)

    @cached_property
    def _topology(self) -> Topology | None:
        if self.topology is None or is_generated(self.topology):
            return None
        return read_topology(self.topology, self.link_weight, self.topology_columns)

    @property
    def ranked(self) -> str | None:
        is_all_of_the_cost = self.cost_per == "request" and not (self.rent or self.fetch_price)
        return "latency_ms" if self.prices_in_ms and is_all_of_the_cost else None

    def link_list(self) -> list[list[float]]:
        """Return each link as [server, server] or [server, server, price]."""
        return shaped_links(self.links, self.servers) if isinstance(self.links, str) else self.links

    def agent_types(self) -> list[AgentType]:
        clients = self.network.sources.shape[1] if self.observes == "hits" else 1
        parts = {
            "requests": Part(self.files, high=clients * self.demand_model.most_requests()),
            "cached": Part(self.files),
            "neighbours": Part(self.files),
        }
        if self._is_movielens:
            parts["preference"] = Part(self.files)
        if (sizes := self.file_sizes) is not None:
            parts["size"] = Part(self.files, high=sizes.max() / sizes.mean())
        if self.outage_rate:
            parts["failed"] = Part(self.servers)
        return [AgentType("server", self.servers, parts, Box(-1.0, 1.0, (self.files,), np.float32))]

    def constants(self) -> dict[str, Any]:
        return {
            "servers": self.servers,
            "files": self.files,
            "mean_size": None if self.file_sizes is None else float(self.file_sizes.mean()),
            "capacity": self.network.capacity.copy(),
            "users": self.per_server(self.settings()["users"]) if self.demand == "chain" else None,
            "hours_behind": self.hours.copy(),
            "price": self.network.price.copy(),
            "links": np.array([link[:2] for link in self.link_list()], np.int64).reshape(-1, 2),
            "positions": None if self.places is None else self.places.copy(),
            "cloud_price": self.cloud_price,
            "rent": self.rent,
            "fetch_price": self.fetch_price,
            "pooled": self.pooled,
            "observes": self.observes,
        }

    def input_warnings(self) -> list[str]:
        names = self.names or [f"server_{server}" for server in range(self.servers)]
        return [
            *super().input_warnings(),
            *link_warnings(self.link_list(), names, self.cloud_price),
            *capacity_warnings(self.network.capacity, self.files, self.file_sizes, self._capacity_settings()),
            *self._clock_warnings(),
        ]

    def data_warnings(self, split: str) -> list[str]:
        if not self.recorded:
            return []
        found, recording = [], self.recording
        name, objects, slots = recording.report.file, recording.objects, len(recording.slots_of(split))
        if slots <= self.slots:
            found.append(
                f"{name}: every {split} episode replays the same {slots * recording.files.shape[1]:,} requests, so a "
                "score's interval shows only the policies' own randomness; give a longer log, or lower slots"
            )
        if objects < self.files:
            found.append(
                f"{name} asks for only {objects:,} objects, so random holds files that nobody asks for and scores are "
                f"inflated; set files={objects}"
            )
        return found

    def data_reports(self) -> list[ReadReport]:
        return [source.report for source in (self.recording if self.recorded else None, self._topology) if source]

    def _capacity_settings(self) -> list[Any]:
        return self.capacity if isinstance(self.capacity, list) else [self.capacity] * self.servers

    def _clock_warnings(self) -> list[str]:
        guessed = self.demand == "trend" and self.hours_behind is None and self.hours.any()
        if not guessed or self._topology is None or self._topology.in_degrees:
            return []
        return [
            f"{self._topology.report.file}: x and y are read as longitude and latitude, so the servers' clocks differ "
            f"by up to {self.hours.max()} hours; if they are not degrees, set hours_behind to a list of zeros"
        ]
