"""A demand model, how one is registered, and the scenario that holds one."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator
from pydantic.fields import FieldInfo

from edgemarl.core.registry import Extension, Registry
from edgemarl.core.scenario import Scenario
from edgemarl.demand.poisson import MOST_MEAN, PoissonStream
from edgemarl.demand.recording import Recording
from edgemarl.demand.stream import RequestStream
from edgemarl.errors import InputError, unknown
from edgemarl.validation import Schema, validate

RECORDED = "recorded"


class Demand(Schema):
    """A model of the requests at each server. A subclass defines `means`.

    Its annotated attributes are scenario keys, as in pydantic. They cannot be changed, and one object serves all
    episodes, so keep an episode's state in the local variables of `means`.
    """

    def means(self, rng: np.random.Generator, servers: int, files: int) -> Iterable[ArrayLike]:
        """Yield the expected requests of each slot of one episode, as an array of shape (servers, files).

        The simulator draws Poisson counts from them, and the oracle sees them.

        Args:
            rng: The source of all its random numbers. The episode's split and seed decide it.
            servers: How many servers there are.
            files: How many files there are.

        """
        raise NotImplementedError

    def most_requests(self) -> int:
        """Return a bound on the requests for one file at one server in one slot."""
        return 2 * MOST_MEAN

    def new_stream(self, scenario: "DemandScenario", n_envs: int, split: str) -> RequestStream:
        """Return the source of the requests of `n_envs` episodes. The built-in models have compiled ones."""
        owner = " of ".join([f'the demand "{scenario.demand}"', *(one.name for one in scenario.extensions())])
        shape = (scenario.servers, scenario.files)
        return PoissonStream(self.means, owner, shape, scenario.slots, scenario.shuffle, n_envs)


DEMANDS: Registry[type[Demand]] = Registry("demand", "edgemarl.demand")


def register_demand(name: str, model: type[Demand]) -> None:
    """Add a demand model, which a task then chooses with `demand="NAME"`.

    Args:
        name: Such as "flash".
        model: A subclass of `Demand`.

    """

    def make() -> type[Demand]:
        if not isinstance(model, type) or not issubclass(model, Demand):
            raise InputError(f"the model should be a subclass of Demand, but is {model!r:.60}")
        if model.means is Demand.means and model.new_stream is Demand.new_stream:
            raise InputError(f"{model.__name__} does not define means(self, rng, servers, files)")
        return model

    DEMANDS.add(name, make)


class DemandScenario(Scenario):
    """Servers at which files are requested in each slot. Users write the keys of its demand model beside its own."""

    servers: int = Field(ge=1, le=1000)
    files: int = Field(ge=1, le=1_000_000)
    slots: int = Field(ge=1, le=10**9)
    shuffle: bool = False
    demand: str = "chain"
    demand_model: Demand

    @classmethod
    def keys_for(cls, table: Mapping[str, Any]) -> dict[str, FieldInfo]:
        known = cls.model_fields | _model_of(table).model_fields
        del known["demand_model"]
        # Those of other models are known too, so that they are refused for the right reason.
        others = DEMANDS.all().values() if table.keys() - known.keys() else ()
        return {key: field for model in others for key, field in model.model_fields.items()} | known

    @classmethod
    def replaced(cls, table: dict[str, Any], overrides: dict[str, Any]) -> set[str]:
        if _has_data(overrides):
            return {"dataset", "demand"} | (set() if _has_data(table) else _model_of(table).model_fields.keys())
        if overrides.get("demand", before := _name_of(table)) == before:
            return set()
        return set(_model_of(table).model_fields)

    @model_validator(mode="before")
    @classmethod
    def _gather_demand(cls, table: dict[str, Any]) -> dict[str, Any]:
        name, model, known = _name_of(table), _model_of(table), cls.keys_for(table)
        for key in sorted(model.model_fields.keys() & cls.model_fields.keys()):
            raise ValueError(f'the demand "{name}" has a key "{key}", but so has the task; give it another name')
        if table.get("demand", name) != name:
            raise ValueError(f"demand does not apply to {name} demand")
        for key in table.keys() - known.keys():
            raise unknown("key", key, known)
        for key in sorted(table.keys() - model.model_fields.keys() - cls.model_fields.keys()):
            if table[key] is not None:
                reason = "; no trace is set" * (key in DEMANDS[RECORDED].model_fields)
                raise ValueError(f"{key} does not apply to {name} demand{reason}")
        own, rest = ({key: table[key] for key in table if key in each.model_fields} for each in (model, cls))
        return rest | {"demand": name, "demand_model": validate(model, own)}

    def settings(self) -> dict[str, Any]:
        own = super().settings()
        return {key: own[key] for key in own if key not in ("demand", "demand_model")} | {
            "demand": self.demand,
            **{key: getattr(self.demand_model, key) for key in type(self.demand_model).model_fields},
        }

    def extensions(self) -> list[Extension]:
        return DEMANDS.extensions(self.demand)

    @property
    def recorded(self) -> bool:
        return self.demand == RECORDED

    @property
    @abstractmethod
    def recording(self) -> Recording:
        """The requests to replay, if `recorded`."""

    @property
    @abstractmethod
    def hours(self) -> NDArray[np.int64]:
        """The hours by which each server's clock is behind."""

    @property
    @abstractmethod
    def links_apart(self) -> NDArray[np.int64]:
        """The fewest links between each pair of servers, or -1."""

    def per_server(self, value: int | list[int]) -> NDArray[np.int64]:
        """Spell out a setting that is one number or one for each server."""
        return np.full(self.servers, value, dtype=np.int64)


def _has_data(table: Mapping[str, Any]) -> bool:
    return table.get("trace") is not None or table.get("dataset") is not None


def _name_of(table: Mapping[str, Any]) -> str:
    return RECORDED if _has_data(table) else str(table.get("demand", "chain"))


def _model_of(table: Mapping[str, Any]) -> type[Demand]:
    return DEMANDS[_name_of(table)]
