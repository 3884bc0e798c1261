"""The settings of a transient task."""

from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgemarl.core.scenario import Columns
from edgemarl.data.records import Catalogue
from edgemarl.data.report import ReadReport
from edgemarl.extend import AgentType, DataPath, InputError, Part, Scenario
from edgemarl.families.transient.kernels import FILE, Router
from edgemarl.families.transient.planning import best_levels, best_prefix
from edgemarl.validation import ZeroToOne

_Positive = Annotated[float, Field(gt=0, le=1e18)]
_Weight = Annotated[float, Field(ge=0, le=1e6)]
_Some = Field(min_length=1)


class TransientScenario(Scenario):
    """One router, its files and their demand. docs/tasks/transient.md describes each key."""

    capacity: _Positive
    requests: int = Field(ge=1, le=10**9)
    rate: float = Field(ge=1e-9, le=1e12)
    zipf: float = Field(ge=0, le=20)
    drift: ZeroToOne = 0.0
    decision_interval: float = Field(default=0.0, ge=0)

    catalogue: DataPath
    columns: Columns | None = None
    lifetime: _Positive | Annotated[list[_Positive], _Some] | None = None
    importance: _Weight | Annotated[list[_Weight], _Some] | None = None
    size: _Positive | Annotated[list[_Positive], _Some] | None = None

    window: int = Field(default=100, ge=1, le=100_000)
    utility_max: _Weight = 1.5
    utility_min: _Weight = 0.1
    free_penalty: _Weight = 100.0

    @model_validator(mode="after")
    def _check_utilities(self) -> Self:
        if self.utility_min > self.utility_max:
            raise ValueError(f"utility_min ({self.utility_min:g}) is above utility_max ({self.utility_max:g})")
        return self

    @cached_property
    def files(self) -> NDArray[Any]:
        """Each file's lifetime, importance and size. Without drift, the most popular is first."""
        name, files = self.catalogue.name, np.zeros(len(self._catalogue.size), FILE)
        for column in FILE.names or ():
            given = getattr(self, column)
            values = getattr(self._catalogue, column) if given is None else np.atleast_1d(given)
            if len(values) > len(files):
                raise InputError(f"{column} lists {len(values):,} numbers, but {name} has {len(files):,} files")
            files[column] = np.pad(values, (0, len(files) - len(values)), mode="edge")
        if files["size"].min() > self.capacity:
            raise InputError(
                f"capacity is {self.capacity:g}, but the smallest file of {name} has size {files['size'].min():g}, "
                "so nothing could be cached; give capacity in the unit of the sizes"
            )
        return files

    @cached_property
    def router(self) -> Router:
        """The numbers that the kernels need."""
        return Router(*(float(getattr(self, key)) for key in Router._fields))

    @cached_property
    def best_admissions(self) -> NDArray[np.bool_]:
        """The best fixed set of files to admit."""
        return best_prefix(self.router, self.files, self.zipf, self.requests)

    @cached_property
    def best_levels(self) -> tuple[float, float]:
        """With drift, the popularity per size that the oracle asks of a file that fits, and of one that does not."""
        return best_levels(self.router, self.files, self.zipf, self.requests)

    @cached_property
    def _catalogue(self) -> Catalogue:
        from edgemarl.data.catalogue import read_catalogue  # Loads DuckDB, which most runs never need.

        return read_catalogue(self.catalogue, self.columns)

    def agent_types(self) -> list[AgentType]:
        library = len(self.files)
        parts = {
            "free": Part(1),
            "requested": Part(library),
            "cached": Part(library),
            "freshness": Part(library),
            "utility": Part(library, high=self.utility_max * self.files["importance"].max() or 1.0),
            "requests": Part(library, high=self.window),
            "size": Part(library),
        }
        return [AgentType("router", 1, parts, Discrete(2))]

    def constants(self) -> dict[str, Any]:
        columns = {column: self.files[column].copy() for column in FILE.names or ()}
        known = ("capacity", "decision_interval", "window", "utility_max", "utility_min")
        return {"files": len(self.files), **columns, **{key: getattr(self, key) for key in known}}

    def data_reports(self) -> list[ReadReport]:
        return [self._catalogue.report]
