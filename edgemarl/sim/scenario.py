"""What every family's scenario offers."""

from abc import abstractmethod
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field

from edgemarl.data.report import ReadReport
from edgemarl.files import user_path
from edgemarl.sim.agents import AgentType
from edgemarl.validation import Table

DataPath = Annotated[Path, Field(strict=False), AfterValidator(user_path)]
Columns = dict[str, str | int]
Probability = Annotated[float, Field(ge=0, le=1)]


class Scenario(Table):
    """The `[scenario]` table of a task: everything about it that does not depend on the seed.

    Validation is instant. Data files are read on first use, and kept in a `cached_property`.
    """

    ranked: ClassVar[Literal["cost", "hit_rate"]] = "cost"
    """The metric that scores are computed from."""

    @classmethod
    def overridden(cls, table: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
        """Return a task file's table with a user's overrides applied."""
        return table | overrides

    @property
    def has_one_episode(self) -> bool:
        """Whether every seed and split gives the same episode, so that scoring rolls it out once."""
        return False

    @abstractmethod
    def agent_types(self) -> list[AgentType]:
        """Return the agents and their spaces."""

    @abstractmethod
    def constants(self) -> dict[str, Any]:
        """Return what an operator knows of their own system, and so a policy may know. Demand is not part of that."""

    @property
    def recorded(self) -> bool:
        """Whether demand is replayed from data rather than drawn, so that a new seed brings no new requests."""
        return False

    def data_warnings(self, split: str) -> list[str]:
        """Return what would mislead the reader of a score on this split."""
        return []

    def data_reports(self) -> list[ReadReport]:
        """Return how each of the scenario's data files was read."""
        return []
