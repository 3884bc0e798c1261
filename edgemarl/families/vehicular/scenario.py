"""The settings of a vehicular task."""

from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgemarl.core.scenario import Columns
from edgemarl.core.streams import named_key, uniforms
from edgemarl.data.report import ReadReport
from edgemarl.demand.popularity import zipf_cdf
from edgemarl.extend import AgentType, DataPath, Part, Scenario
from edgemarl.families.vehicular.tracks import Tracks, make_tracks
from edgemarl.families.vehicular.world import World
from edgemarl.validation import ZeroToOne

MAX_OBSERVED_VALUES = 50_000_000

_STREET_KEYS = ["map_m", "streets", "spread", "speed_kmh"]
_RECORDED_KEYS = ["columns", "max_gap_s", "max_speed_kmh"]

_Amount = Annotated[float, Field(ge=0, le=1e9)]
_Decibels = Annotated[float, Field(ge=-200, le=200)]
_Pair = Field(min_length=2, max_length=2)


class VehicularScenario(Scenario):
    """The map, the radio, prices, demand and mobility. docs/tasks/vehicular.md describes each key."""

    vehicles: int = Field(ge=1, le=100_000)
    files: int = Field(ge=1, le=10_000)
    file_mb: Annotated[list[Annotated[int, Field(ge=1, le=10**6)]], _Pair]
    vehicle_capacity: _Amount
    rsu_capacity: _Amount
    grid: Annotated[list[Annotated[int, Field(ge=1, le=32)]], _Pair]
    slots: int = Field(ge=1, le=10**9)
    slot_s: float = Field(ge=0.1, le=3600)

    rsu_mhz: float = Field(gt=0, le=1e6)
    base_mhz: float = Field(gt=0, le=1e6)
    rsu_dbm: _Decibels
    base_dbm: _Decibels
    noise_dbm: _Decibels
    loss_at_1m_db: _Decibels
    loss_per_decade_db: float = Field(ge=0, le=100)
    bid_base: float = Field(ge=1, le=1000)

    rsu_price: _Amount
    base_price: float = Field(gt=0, le=1e9)
    fill_price: _Amount
    undelivered_price: _Amount

    p_idle: ZeroToOne
    zipf: float = Field(ge=0, le=20)
    successors: int = Field(ge=1, le=10_000)
    request_slots: int = Field(ge=1, le=1000)

    listed_vehicles: int = Field(ge=1, le=1000)
    recent_positions: int = Field(ge=2, le=100)

    map_m: Annotated[list[Annotated[float, Field(ge=1, le=1e7)]], _Pair] = [13_400, 15_000]
    streets: int = Field(default=32, ge=2, le=10_000)
    spread: float = Field(default=0.25, gt=0, le=100)
    speed_kmh: Annotated[list[Annotated[float, Field(ge=0, le=1000)]], _Pair] = [20, 50]

    trajectories: DataPath | None = None
    columns: Columns | None = None
    max_gap_s: float = Field(default=600, gt=0)
    max_speed_kmh: float = Field(default=200, gt=0)

    @classmethod
    def replaced(cls, table: dict[str, Any], overrides: dict[str, Any]) -> set[str]:
        return set() if overrides.get("trajectories") is None else set(_STREET_KEYS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, (low, high) in (("file_mb", self.file_mb), ("speed_kmh", self.speed_kmh)):
            if low > high:
                raise ValueError(f"{key} is [{low:g}, {high:g}], but it should be [lowest, highest]")
        dearest = max(self.rsu_price, self.base_price)
        if self.undelivered_price <= dearest:
            raise ValueError(
                f"undelivered_price is {self.undelivered_price:g}, but it should be above rsu_price and base_price "
                f"({dearest:g}); otherwise it pays to deliver nothing"
            )
        for key in _RECORDED_KEYS if self.trajectories is None else _STREET_KEYS:
            if key in self.model_fields_set and getattr(self, key) is not None:
                raise ValueError(
                    f"{key} applies only {'with' if self.trajectories is None else 'without'} trajectories"
                )
        observed = sum(kind.count * kind.observation_size for kind in self.agent_types())
        if observed > MAX_OBSERVED_VALUES:
            raise ValueError(
                f"the agents would observe {observed:,} values a step, and the limit is {MAX_OBSERVED_VALUES:,}; "
                "lower files, vehicles, grid or listed_vehicles"
            )
        return self

    @property
    def rsus(self) -> int:
        """How many roadside units there are: one a region."""
        return self.grid[0] * self.grid[1]

    @cached_property
    def sizes_mb(self) -> NDArray[np.float64]:
        """Each file's size, in whole MB. A larger library keeps the sizes of a smaller one's files."""
        low, high = self.file_mb
        return low + np.floor(uniforms(named_key("vehicular", "sizes"), self.files) * (high - low + 1))

    @cached_property
    def reference_cost(self) -> float:
        """The cost of a slot in which each vehicle that is due gets a file of the mean size from the base station."""
        return float(self.base_price * self.sizes_mb.mean() * self.vehicles / self.request_slots)

    @cached_property
    def tracks(self) -> Tracks:
        """The movement to replay, if `trajectories` is set."""
        from edgemarl.data.tracks import read_trajectories  # Loads DuckDB, which most runs never need.

        assert self.trajectories is not None
        fixes = read_trajectories(self.trajectories, self.columns)
        return make_tracks(fixes, self.slot_s, self.max_gap_s, self.max_speed_kmh)

    @cached_property
    def world(self) -> World:
        """The settings as kernels take them."""
        width, height = self.map_m if self.trajectories is None else self.tracks.map_m
        budget_db = -self.loss_at_1m_db - self.noise_dbm
        return World(
            sizes_mb=self.sizes_mb,
            cdf=zipf_cdf(self.files, self.zipf),
            width_m=float(width),
            height_m=float(height),
            across=self.grid[0],
            up=self.grid[1],
            rsu_snr_at_1m=10 ** ((self.rsu_dbm + budget_db) / 10),
            base_snr_at_1m=10 ** ((self.base_dbm + budget_db) / 10),
            loss_exponent=self.loss_per_decade_db / 10,
            **{key: getattr(self, key) for key in World._fields if key in type(self).model_fields},
        )

    def agent_types(self) -> list[AgentType]:
        files, listed, trail = self.files, self.listed_vehicles, 2 * self.recent_positions
        rsu = {
            "cached": Part(files),
            "requests": Part(files, high=self.vehicles),
            "position": Part(2),
            "vehicle_listed": Part(listed),
            "vehicle_remaining": Part(listed),
            "vehicle_on_base": Part(listed),
            "vehicle_due": Part(listed),
            "vehicle_request": Part(listed * files),
            "vehicle_cached": Part(listed * files),
            "vehicle_offsets": Part(listed * trail, low=-1.0),
        }
        vehicle = {
            "request": Part(files),
            "cached": Part(files),
            "rsu_cached": Part(files),
            "remaining": Part(1),
            "on_base": Part(1),
            "downloaded": Part(1),
            "due_in": Part(1, high=max(self.request_slots - 1, 1)),
            "present": Part(1),
            "rates": Part(2),
            "positions": Part(trail),
        }
        return [
            AgentType("rsu", self.rsus, rsu, Box(-1.0, 1.0, (files,), np.float32)),
            AgentType("vehicle", self.vehicles, vehicle, Box(-1.0, 1.0, (files + 1,), np.float32)),
        ]

    def constants(self) -> dict[str, Any]:
        plain = (
            *("vehicles", "rsus", "files", "vehicle_capacity", "rsu_capacity", "slot_s", "request_slots", "bid_base"),
            *("rsu_price", "base_price", "fill_price", "undelivered_price", "reference_cost"),
        )
        return {key: getattr(self, key) for key in plain} | {
            "sizes_mb": self.sizes_mb.copy(),
            "grid": tuple(self.grid),
            "map_m": (self.world.width_m, self.world.height_m),
        }

    def data_reports(self) -> list[ReadReport]:
        return [] if self.trajectories is None else [self.tracks.report]
