"""The settings of an eviction task."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edgemarl.extend import AgentType, InputError, LogSource, Part, ReadReport, Scenario, read_log
from edgemarl.families.eviction.capacity import amount, counts_bytes
from edgemarl.families.eviction.classic import CLASSIC, Stream
from edgemarl.families.eviction.demand import NO_SIZES, Model, Stretch, read_cache2k, stretch
from edgemarl.families.eviction.kernels import CHOICES, GAPS
from edgemarl.families.eviction.tree import ORIGIN, Tree

MAX_STEPS = 10**9
MAX_RANKS = 10**7
"""In all rankings together."""
_WARM_UP_A_PLACE = 3
_SYNTHETIC_KEYS = ("files", "zipf", "lifetime", "local_share")

_Milliseconds = Annotated[float, Field(ge=0, le=1e6)]
_Lifetime = Annotated[float, Field(ge=1, le=1e12)]


class EvictionScenario(Scenario):
    """A tree of caches, and its requests. docs/tasks/eviction.md describes each key."""

    parents: Annotated[list[int], Field(min_length=1, max_length=1000)] = [ORIGIN]
    capacity: int | float | str | list[int | float | str]
    memory: float = Field(default=10, ge=0, le=10**6)
    access_ms: _Milliseconds = 2
    link_ms: _Milliseconds | list[_Milliseconds] = 50
    objective: Literal["hit_rate", "latency_ms"] = "hit_rate"

    requests: int | None = Field(default=None, ge=1, le=MAX_STEPS)
    warm_up: int | None = Field(default=None, ge=0, le=MAX_STEPS)
    whole_log: bool = False

    dataset: Literal["cache2k"] | None = None
    trace: LogSource | None = None
    columns: dict[str, Any] | None = None

    files: int = Field(default=1000, ge=1, le=MAX_RANKS)
    zipf: float = Field(default=0.9, ge=0, le=20)
    lifetime: Annotated[list[_Lifetime], Field(min_length=2, max_length=2)] = [1000, 20_000]
    local_share: float = Field(default=0.0, ge=0, le=1)

    @classmethod
    def replaced(cls, table: dict[str, Any], overrides: dict[str, Any]) -> set[str]:
        has_data = overrides.get("trace") is not None or overrides.get("dataset") is not None
        keys = {"dataset", *_SYNTHETIC_KEYS} if has_data else set()
        return keys | ({"requests", "warm_up"} if overrides.get("whole_log") else set())

    @model_validator(mode="after")
    def _check_caches(self) -> Self:
        for key in ("capacity", "link_ms"):
            if isinstance(values := getattr(self, key), list) and len(values) != len(self.parents):
                raise ValueError(
                    f"{key} lists {len(values)} values, but parents has {len(self.parents)} caches; with another tree, "
                    "give capacity and link_ms too"
                )
        if len(set(map(counts_bytes, self._each(self.capacity)))) > 1:
            raise ValueError("capacity mixes bytes with numbers of objects; give all caches the same unit")
        if self.in_bytes and self.trace is None:
            raise ValueError("capacity is in bytes, but only a trace has sizes; give a number of objects")
        if (1 + len(self.tree.leaves)) * self.files > MAX_RANKS and not self.recorded:
            raise ValueError(f"files times one more than the number of leaves is over the limit of {MAX_RANKS:,}")
        return self

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        if self.dataset and self.trace is not None:
            raise ValueError("dataset and trace are both set; demand comes from one of them")
        if self.trace is None and (self.columns is not None or self.whole_log):
            raise ValueError(f"{'whole_log' if self.whole_log else 'columns'} describes a trace, but no trace is set")
        for key in (key for key in _SYNTHETIC_KEYS if self.recorded and key in self.model_fields_set):
            raise ValueError(f"{key} does not apply to a log, which has its own requests")
        if self.whole_log == (self.requests is not None):
            raise ValueError("give the length of an episode either with requests or with whole_log")
        if self.lifetime[0] > self.lifetime[1]:
            raise ValueError(f"lifetime is {self.lifetime}, but a range is written [lowest, highest]")
        return self

    def settings(self) -> dict[str, Any]:
        return {
            key: value for key, value in super().settings().items() if not self.recorded or key not in _SYNTHETIC_KEYS
        }

    @property
    def recorded(self) -> bool:
        return self.dataset is not None or self.trace is not None

    @property
    def has_one_episode(self) -> bool:
        return self.whole_log

    @property
    def ranked(self) -> str:
        return self.objective

    @property
    def in_bytes(self) -> bool:
        """Whether objects have their sizes. Otherwise each has size 1."""
        return counts_bytes(self._each(self.capacity)[0])

    @cached_property
    def tree(self) -> Tree:
        """The caches' parents, paths and leaves."""
        return Tree(self.parents)

    @cached_property
    def capacities(self) -> NDArray[np.int64]:
        """Each cache's, in objects or in bytes."""
        return np.array([amount(setting, self._objects) for setting in self._each(self.capacity)], np.int64)

    @cached_property
    def places(self) -> NDArray[np.int64]:
        """How many objects of the mean requested size fill each cache, and at most all objects."""
        sizes = self.stretches["train"].log.sizes if self.recorded else None
        fitting = self.capacities if sizes is None else self.capacities // sizes.mean()
        return np.clip(fitting, 1, self._objects).astype(np.int64)

    @cached_property
    def miss_costs(self) -> NDArray[np.float64]:
        """What a miss at each cache adds to the latency, or to the misses of the whole tree."""
        return self.links_ms if self.objective == "latency_ms" else (self.tree.parents == ORIGIN).astype(np.float64)

    @property
    def links_ms(self) -> NDArray[np.float64]:
        """The latency of the link above each cache."""
        return np.array(self._each(self.link_ms), np.float64)

    @cached_property
    def unscored(self) -> int:
        """The requests at the start of an episode that are not scored."""
        if self.warm_up is not None or self.whole_log:
            return self.warm_up or 0
        return _WARM_UP_A_PLACE * int(self.places.sum())

    @cached_property
    def steps(self) -> int:
        """The requests of an episode."""
        steps = len(self.stretches["test"].rows) if self.requests is None else self.unscored + self.requests
        if not self.unscored < steps <= MAX_STEPS:
            raise InputError(
                f"an episode has {steps:,} requests, of which warm_up takes {self.unscored:,}; "
                f"it needs a scored request, and has at most {MAX_STEPS:,}"
            )
        return steps

    @cached_property
    def model(self) -> Model:
        """The synthetic demand, as its kernel takes it."""
        weights = np.cumsum(np.arange(1, self.files + 1, dtype=np.float64) ** -self.zipf)
        return Model(weights / weights[-1], float(self.lifetime[0]), float(self.lifetime[1]), float(self.local_share))

    @cached_property
    def stretches(self) -> dict[str, Stretch]:
        """The recorded requests of each split."""
        leaves = len(self.tree.leaves)
        if self.trace is None:
            july, december = (read_cache2k(name, leaves) for name in ("web07", "web12"))
            return {"train": stretch(july, 0, 7), "validation": stretch(july, 7, 10), "test": stretch(december, 0, 10)}
        log = read_log(self.trace, self.columns, servers=leaves, with_sizes=self.in_bytes)
        if self.in_bytes and log.sizes is None:
            advice = f", or name their column with columns={{size=COLUMN}}, among: {log.unread}" * bool(log.unread)
            raise InputError(f"capacity is in bytes, but {self.trace} has no sizes; give a number of objects{advice}")
        tenths = {"train": (0, 5), "validation": (5, 7), "test": (7, 10)}
        return {split: stretch(log, *((0, 10) if self.whole_log else ends)) for split, ends in tenths.items()}

    def stretch_of(self, split: str) -> Stretch:
        """Return the recorded requests of a split, which must be enough for one episode."""
        found = self.stretches[split]
        if len(found.rows) < self.steps:
            advice = ", or replay it as one episode with whole_log=true" * (self.trace is not None)
            raise InputError(
                f"{found.log.report.file} is too short: its {split} split has {len(found.rows):,} requests, but an "
                f"episode needs {self.steps:,} (warm_up {self.unscored:,} and requests {self.requests:,}). "
                f"Lower those keys{advice}"
            )
        return found

    def most_episodes(self, split: str) -> int | None:
        is_cut_up = self.whole_log or (self.recorded and split == "test")
        return len(self.stretch_of(split).rows) // self.steps if is_cut_up else None

    def agent_types(self) -> list[AgentType]:
        depth = len(self.parents)
        parts = {
            "reached": Part(1),
            "above": Part(1, high=depth),
            "below": Part(1, high=depth),
            "origin": Part(1),
            "free": Part(1),
            "held": Part(1, high=MAX_STEPS),
            "age": Part(CHOICES, high=MAX_STEPS),
            "gaps": Part(CHOICES * GAPS, high=MAX_STEPS),
            "count": Part(CHOICES, high=MAX_STEPS),
            "size": Part(CHOICES),
        }
        return [AgentType("cache", len(self.parents), parts, Discrete(CHOICES))]

    def constants(self) -> dict[str, Any]:
        parents = self.tree.parents
        return {
            "parents": parents.copy(),
            "links": np.column_stack([np.arange(len(parents)), parents])[parents != ORIGIN],
            "capacity": self.capacities.copy(),
            "access_ms": self.access_ms,
            "link_ms": self.links_ms,
            "warm_up": self.unscored,
        }

    def data_reports(self) -> list[ReadReport]:
        logs = (part.log for part in self.stretches.values()) if self.recorded else ()
        return list({log.report.sha256: log.report for log in logs}.values())

    def classic_hits(self, policy: str) -> int | None:
        """Return the hits of the first cache alone on the whole test log, or None if `policy` is no classic one."""
        log = self.stretches["test"].log
        stream = Stream(log.objects, NO_SIZES if log.sizes is None else log.sizes, int(self.capacities[0]))
        return int(CLASSIC[policy](stream).sum()) if policy in CLASSIC else None

    def share_log(self, other: Self) -> None:
        """Take the log as another scenario has read it. The two may differ only in how large their capacities are."""
        vars(self)["stretches"] = other.stretches

    @cached_property
    def _objects(self) -> int:
        """How many objects there are: in the log that training uses, or in all rankings at one time."""
        if self.recorded:
            return int(self.stretches["train"].log.objects.max()) + 1
        return self.files * (1 + len(self.tree.leaves) * (self.local_share > 0))

    def _each(self, setting: Any) -> list[Any]:
        return setting if isinstance(setting, list) else [setting] * len(self.parents)
