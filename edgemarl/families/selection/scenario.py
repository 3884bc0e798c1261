"""The settings of a selection task."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgemarl.core.capacity import MAX_CAPACITY, parse_capacity
from edgemarl.core.scenario import Columns, LogSource
from edgemarl.core.streams import named_key, uniforms
from edgemarl.data.report import ReadReport
from edgemarl.extend import AgentType, InputError, Part, Scenario
from edgemarl.families.common.capacity import divide
from edgemarl.families.selection.demand import Workload, trace_workload, zipf_workload
from edgemarl.families.selection.kernels import NO_VICTIM
from edgemarl.families.selection.state import EVICTIONS, HISTORY, WINDOWS, Network
from edgemarl.validation import ZeroToOne

MAX_STEPS = 10**9

MAX_UNEVEN_SERVER_FILES = 10**7

_SYNTHETIC_KEYS = ["users", "server_users", "files", "zipf"]
_OF_EACH_SERVER = ("server_users", "capacity_weights", "regions")
_BYTES_IN_MB = 10**6

_Range = Field(min_length=2, max_length=2)
_Milliseconds = Annotated[int, Field(ge=0, le=10**6)]
_Price = Annotated[float, Field(ge=0, le=1e6)]


class SelectionScenario(Scenario):
    """Servers, latencies, prices and demand. docs/tasks/selection.md describes each key."""

    servers: int = Field(ge=1, le=1000)
    capacity: int | float | str
    capacity_weights: list[Annotated[int, Field(ge=0, le=10**6)]] | None = None
    regions: list[Annotated[int, Field(ge=0, le=1000)]] | None = None
    steps: int | None = Field(default=None, ge=1, le=MAX_STEPS)
    file_mb: float = Field(ge=1e-6, le=1e9)
    eviction: Literal["lru", "lfu", "fifo"] = "lru"

    network_seed: int = Field(default=0, ge=0)
    local_ms: _Milliseconds
    link_ms: Annotated[list[_Milliseconds], _Range]
    region_link_ms: Annotated[list[_Milliseconds], _Range] | None = None
    cloud_ms: _Milliseconds
    backhaul_ms: Annotated[list[_Milliseconds], _Range]
    max_link_ms: float | None = Field(default=None, ge=0)

    transmission_price: _Price
    storage_price: _Price
    transmission_weight: ZeroToOne

    users: Annotated[list[Annotated[int, Field(ge=1, le=10**6)]], _Range] = [30, 70]
    server_users: list[Annotated[int, Field(ge=1, le=10**6)]] | None = None
    files: int = Field(default=10_000, ge=1, le=10**7)
    zipf: float = Field(default=0.74, ge=0, le=20)

    trace: LogSource | None = None
    columns: Columns | None = None
    unit_sizes: bool = False

    @classmethod
    def replaced(cls, table: dict[str, Any], overrides: dict[str, Any]) -> set[str]:
        keys = {*_SYNTHETIC_KEYS, "steps"} if overrides.get("trace") is not None and "trace" not in table else set()
        if "users" in overrides:
            keys.add("server_users")
        if overrides.get("regions", []) is None:
            keys.add("region_link_ms")
        return keys

    @model_validator(mode="after")
    def _check_servers(self) -> Self:
        for key in _OF_EACH_SERVER:
            if (values := getattr(self, key)) is not None and len(values) != self.servers:
                raise ValueError(f"{key} lists {len(values)} numbers for {self.servers} servers; give one each")
        if self.capacity_weights is not None and not any(self.capacity_weights):
            raise ValueError("capacity_weights are all 0; give some server a part of the capacity")
        if self.uneven and self.servers * self.files > MAX_UNEVEN_SERVER_FILES:
            raise ValueError(
                f"servers times files is {self.servers * self.files:,}; with {', '.join(_OF_EACH_SERVER)} the limit is "
                f"{MAX_UNEVEN_SERVER_FILES:,}"
            )
        return self

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        for key in ("users", "link_ms", "region_link_ms", "backhaul_ms"):
            low, high = getattr(self, key) or (0, 0)
            if low > high:
                raise ValueError(f"{key} is [{low}, {high}], but a range is written [lowest, highest]")
        if self.region_link_ms is not None and self.regions is None:
            raise ValueError("region_link_ms is the latency within a region, but no regions are set")
        farthest, nearest_cloud = self.local_ms + self._slowest_link_ms, self.cloud_ms + self.backhaul_ms[0]
        if farthest >= nearest_cloud:
            raise ValueError(
                f"local_ms and link_ms add up to as much as {farthest} ms, but cloud_ms and backhaul_ms to as little "
                f"as {nearest_cloud} ms; a hit should be faster than a miss"
            )
        return self

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        if parse_capacity(self.capacity).unit == "bytes" and self.unit_sizes:
            raise ValueError(f'capacity is "{self.capacity}", but with unit_sizes it counts objects; give a number')
        if self.trace is not None:
            for key in _SYNTHETIC_KEYS:
                if key in self.model_fields_set:
                    raise ValueError(f"{key} does not apply to a trace, which has its own requests")
        elif self.columns is not None or self.unit_sizes:
            raise ValueError(f"{'unit_sizes' if self.unit_sizes else 'columns'} describes a trace, but no trace is set")
        elif self.steps is None:
            raise ValueError('"steps" is missing; only a trace has a length of its own')
        return self

    @property
    def has_one_episode(self) -> bool:
        return self.trace is not None

    @property
    def uneven(self) -> bool:
        """Whether demand is drawn, and servers differ in more than a load that their capacities follow."""
        return self.trace is None and any(getattr(self, key) is not None for key in _OF_EACH_SERVER)

    @property
    def write_ms(self) -> float:
        """The latency that costs as much as writing does, for the same amount of data."""
        ms_price = self.transmission_weight * self.network.transmission_price
        return (1 - self.transmission_weight) * self.network.write_price / ms_price if ms_price else math.inf

    @property
    def _slowest_link_ms(self) -> int:
        return max(self.link_ms + (self.region_link_ms or []))

    @cached_property
    def workload(self) -> Workload:
        """The requests, drawn or read."""
        steps = self.steps or MAX_STEPS
        if self.trace is not None:
            return trace_workload(self.trace, self.columns, self.servers, self.unit_sizes, steps)
        return zipf_workload(self._users(), self.files, self.zipf, steps, self._regions())

    @cached_property
    def network(self) -> Network:
        """Capacities, latencies and prices as the kernels take them."""
        far, near = (
            [self._draw(limits, "link", server) for server in range(self.servers)]
            for limits in (self.link_ms, self.region_link_ms or self.link_ms)
        )
        link_ms = np.tril(np.where(self._regions()[:, None] == self._regions(), near, far), -1)
        link_ms = link_ms + link_ms.T
        # A server comes first in its own list even where a link takes no time. Other ties go to the lower number.
        nearest = np.argsort(link_ms - np.eye(self.servers), kind="stable")
        return Network(
            capacity=divide(self._total_capacity(), self.capacity_weights or self._users().tolist()),
            link_ms=link_ms.astype(np.float64),
            nearest=nearest,
            rank=np.argsort(nearest),
            miss_ms=(self.cloud_ms + self._draw(self.backhaul_ms, "backhaul")).astype(np.float64),
            local_ms=float(self.local_ms),
            max_link_ms=math.inf if self.max_link_ms is None else float(self.max_link_ms),
            unit_mb=1 / _BYTES_IN_MB if self.workload.in_bytes else float(self.file_mb),
            transmission_price=float(self.transmission_price),
            write_price=float(self.storage_price * self.local_ms),
            eviction=EVICTIONS.index(self.eviction),
        )

    def agent_types(self) -> list[AgentType]:
        parts = {
            "request": Part(1),
            "size": Part(1, high=max(self.workload.largest, 1) * self.network.unit_mb),
            "counts": Part(len(WINDOWS), high=WINDOWS),
            "holds": Part(self.servers),
            "latency": Part(self.servers, high=max(self.local_ms + self._slowest_link_ms, 1)),
            "free": Part(self.servers),
            "victim_count": Part(self.servers, low=NO_VICTIM, high=HISTORY),
        }
        return [AgentType("server", self.servers, parts, Discrete(self.servers + 1))]

    def constants(self) -> dict[str, Any]:
        network = self.network
        return {
            "servers": self.servers,
            "users": self._users() if self.trace is None else None,
            "regions": self._regions(),
            "capacity_mb": network.capacity * network.unit_mb,
            "nearest": network.nearest.copy(),
            "local_ms": network.local_ms,
            "link_ms": network.link_ms.copy(),
            "miss_ms": network.miss_ms.copy(),
            "max_link_ms": network.max_link_ms,
            "transmission_price": network.transmission_price,
            "write_price": network.write_price,
            "transmission_weight": self.transmission_weight,
        }

    def input_warnings(self) -> list[str]:
        return [*super().input_warnings(), *self._doubts_of_capacity()]

    def _doubts_of_capacity(self) -> Iterator[str]:
        """Yield a warning if a bare number may have been meant in the other unit than that of the log."""
        value, unit = parse_capacity(self.capacity)
        if self.trace is None or self.unit_sizes or unit != "number":
            return
        workload, name = self.workload, self.data_reports()[0].file
        if workload.in_bytes and 0 < value * workload.files < workload.library_size:
            yield (
                f"capacity={value} counts bytes, because {name} has sizes, and that is less than its mean object; "
                "set unit_sizes=true to count objects"
            )
        elif not workload.in_bytes and "size" not in (self.columns or {}):
            cause = f"capacity={value} counts objects, because no sizes were found in {name}"
            if workload.unread:
                yield (
                    f"{cause}. If that is meant, set unit_sizes=true. Otherwise name their column with "
                    f"columns={{size=COLUMN}}, among: {workload.unread}"
                )
            elif value > workload.files:
                yield f"{cause}, and so it holds all {workload.files:,} of them. If that is meant, set unit_sizes=true"

    def data_reports(self) -> list[ReadReport]:
        return [] if self.workload.report is None else [self.workload.report]

    def _regions(self) -> NDArray[np.int64]:
        """Return each server's region. They are numbered without gaps."""
        return np.unique(self.regions or [0] * self.servers, return_inverse=True)[1].astype(np.int64)

    def _users(self) -> NDArray[np.int64]:
        if self.server_users is not None:
            return np.array(self.server_users, np.int64)
        # A trace's clients are dealt out evenly.
        return self._draw(self.users, "users") if self.trace is None else np.ones(self.servers, np.int64)

    def _draw(self, limits: list[int], *names: object) -> NDArray[np.int64]:
        """Return a whole number within `limits` for each server. A server's does not depend on how many follow."""
        draws = uniforms(named_key("network", self.network_seed, *names), self.servers)
        return limits[0] + (draws * (limits[1] - limits[0] + 1)).astype(np.int64)

    def _total_capacity(self) -> int:
        (value, unit), workload = parse_capacity(self.capacity), self.workload
        if unit == "share":
            value *= workload.library_size
        elif unit == "bytes" and self.trace is None:
            value /= Fraction(str(self.file_mb)) * _BYTES_IN_MB
        elif unit == "bytes" and not workload.in_bytes:
            raise InputError(f'capacity is "{self.capacity}", but {self.trace} has no sizes; give a number of objects')
        return min(int(value), MAX_CAPACITY)
