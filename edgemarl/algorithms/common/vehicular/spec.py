"""A vehicular task as networks see it: the state of Zhang et al.'s section 4.1."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from gymnasium import spaces
from torch.nn.functional import one_hot

from edgemarl.extend import InputError, TaskInfo


@dataclass(frozen=True)
class VehicularSpec:
    """What the networks need to know of a vehicular task. It is stored with a model."""

    vehicles: int
    grid: tuple[int, int]
    sizes_mb: tuple[float, ...]
    rsu_capacity: float
    request_slots: int
    rsu_layout: dict[str, slice]
    vehicle_layout: dict[str, slice]

    @classmethod
    def of(cls, task: TaskInfo) -> Self:
        """Read it from a task."""
        if task.family != "vehicular":
            raise InputError(f"this method supports vehicular tasks, and {task.id} is not one")
        plain = {key: task.constants[key] for key in ("vehicles", "grid", "rsu_capacity", "request_slots")}
        rsu, vehicle = (task.observation_layout(agent) for agent in ("rsu_0", "vehicle_0"))
        return cls(sizes_mb=tuple(task.constants["sizes_mb"].tolist()), rsu_layout=rsu, vehicle_layout=vehicle, **plain)

    @property
    def files(self) -> int:
        """The size of the library."""
        return len(self.sizes_mb)

    @property
    def rsus(self) -> int:
        """The number of regions."""
        return self.grid[0] * self.grid[1]

    @property
    def vehicle_state_size(self) -> int:
        """The length of what `vehicle_states` gives for one vehicle."""
        return 2 * self.files + 3 + self.rsus

    def require_same(self, task: TaskInfo, *keys: str) -> None:
        """Raise unless `task` has these fields, and the observations, that the networks were built for."""
        other = self.of(task)
        for key in (*keys, "files", "grid"):
            if getattr(other, key) != getattr(self, key):
                raise InputError(f"{key} is {getattr(self, key)} in the model, but {getattr(other, key)} in {task.id}")
        if (other.rsu_layout, other.vehicle_layout) != (self.rsu_layout, self.vehicle_layout):
            raise InputError(f"the model and {task.id} differ in listed_vehicles or recent_positions")

    def regions(self, positions: torch.Tensor) -> torch.Tensor:
        """Return the region of each position, which is a pair of shares of the map."""
        column, row = (
            (positions[..., axis] * cells).long().clamp(0, cells - 1) for axis, cells in enumerate(self.grid)
        )
        return row * self.grid[0] + column

    def trails(self, observations: torch.Tensor) -> torch.Tensor:
        """Return vehicles' recent positions, newest first, with the last axes (age, direction)."""
        return observations[..., self.vehicle_layout["positions"]].unflatten(-1, (-1, 2))

    def vehicle_states(self, observations: torch.Tensor, positions: torch.Tensor) -> torch.Tensor:
        """Return each vehicle's Q, CV, RE and Loc, and where it stands between two requests."""
        parts = [observations[..., self.vehicle_layout[name]] for name in ("request", "cached", "remaining")]
        downloaded, due_in = (observations[..., self.vehicle_layout[name]] for name in ("downloaded", "due_in"))
        regions = one_hot(self.regions(positions), self.rsus)
        return torch.cat([*parts, downloaded, due_in / self.request_slots, regions], dim=-1)


def state_space(size: int) -> spaces.Box:
    """Return a space of states. They are flags, shares and small counts, so buffers keep them in half precision."""
    return spaces.Box(0, np.inf, (size,), np.float16)
