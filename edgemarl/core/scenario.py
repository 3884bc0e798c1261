"""What every family's scenario offers."""

from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, Field
from pydantic.fields import FieldInfo

from edgemarl.core.agents import AgentType
from edgemarl.core.registry import Extension
from edgemarl.data.memory import TableInMemory, is_table
from edgemarl.data.report import ReadReport
from edgemarl.files import user_path
from edgemarl.validation import Schema, plain

DataPath = Annotated[Path, Field(strict=False), AfterValidator(user_path)]
LogSource = DataPath | TableInMemory
Columns = dict[str, Any]
"""The reader of the file checks its values."""


class Scenario(Schema):
    """The `[scenario]` table of a task: everything about it that does not depend on the seed.

    A subclass declares its keys as annotated attributes, as in pydantic, and defines `agent_types`.
    Validation is instant. Large data files are read on first use, and kept in a `cached_property`.
    """

    rules: DataPath | None = None
    """A file of tuned values for the heuristics, as `edgemarl audit --save` writes it. The simulator ignores it."""
    message_bytes: int | None = Field(default=None, ge=0)
    """For scoring: the most that a policy may send along one link in one step."""
    message_delay: int = Field(default=0, ge=0)
    """For scoring: the steps that a message takes to arrive."""

    @classmethod
    def keys_for(cls, table: Mapping[str, Any]) -> dict[str, FieldInfo]:
        """Return the keys that are known in a table such as this one."""
        return cls.model_fields

    @classmethod
    def data_paths(cls, table: dict[str, Any]) -> set[str]:
        """Return the keys of `table` that name files."""
        paths = {key for key, field in cls.keys_for(table).items() if _is_path(field.annotation)}
        return {key for key in paths & table.keys() if isinstance(table[key], str)}

    @classmethod
    def storable(cls, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """Return a user's overrides in the types that JSON has, so that a result can record them.

        A request log in memory is the exception. A result records only its size and its digest.
        """
        if is_table(overrides.get("trace")):
            overrides = {**overrides, "trace": TableInMemory.of("trace", overrides["trace"])}
        return plain(overrides)

    @classmethod
    def replaced(cls, table: dict[str, Any], overrides: dict[str, Any]) -> set[str]:
        """Return the keys of a task's table that lose their meaning under these overrides."""
        return set()

    @classmethod
    def replacing(cls, table: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
        """Return `overrides`, laid over those keys of `table` that keep their meaning."""
        replaced = cls.replaced(table, overrides)
        return {key: value for key, value in table.items() if key not in replaced} | overrides

    @classmethod
    def overridden(cls, table: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
        """Return a task file's table with a user's overrides applied."""
        return cls.replacing(table, overrides)

    def settings(self) -> dict[str, Any]:
        """Return the value of every key that applies."""
        return {key: getattr(self, key) for key in type(self).model_fields}

    def extensions(self) -> list[Extension]:
        """Return the extensions that its keys name."""
        return []

    @property
    def has_one_episode(self) -> bool:
        """Whether every seed and split gives the same episode, so that scoring rolls it out once."""
        return False

    def most_episodes(self, split: str) -> int | None:
        """Return how many different episodes a split has, if they are few. Scoring then rolls out no more than that."""
        return 1 if self.has_one_episode else None

    @property
    def ranked(self) -> str | None:
        """The metric that scores are computed from, if these settings choose another than the family's."""
        return None

    @abstractmethod
    def agent_types(self) -> list[AgentType]:
        """Return the agents and their spaces."""

    def constants(self) -> dict[str, Any]:
        """Return what an operator knows of their own system, and so a policy may know. Demand is not part of that."""
        return {}

    @property
    def recorded(self) -> bool:
        """Whether demand is replayed from data rather than drawn, so that a new seed brings no new requests."""
        return False

    def input_warnings(self) -> list[str]:
        """Return what may have been misread in the user's files, or misunderstood in the settings that go with them."""
        return [doubt for report in self.data_reports() for doubt in report.doubts()]

    def data_warnings(self, split: str) -> list[str]:
        """Return what would mislead the reader of a score on this split."""
        return []

    def data_reports(self) -> list[ReadReport]:
        """Return how each of the scenario's data files was read."""
        return []


def _is_path(annotation: Any) -> bool:
    return annotation is Path or DataPath in get_args(annotation)
