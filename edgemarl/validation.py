"""Checks settings, mostly against pydantic models, and words the faults for users."""

import os
from collections.abc import Mapping
from numbers import Integral
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from edgemarl.errors import InputError, unknown

_Model = TypeVar("_Model", bound=BaseModel)
ZeroToOne = Annotated[float, Field(ge=0, le=1)]


class Schema(BaseModel):
    """A table that a user may have written: unknown keys and loosely typed values are faults, not guesses."""

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def plain(value: Any) -> Any:
    """Return `value` in the types that TOML and JSON have, whether it came as arrays, tuples or paths."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    # People write 1e6 for a count, and every field that takes a float takes an integer too.
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value


def validate(model: type[_Model], table: Any, source: object = None) -> _Model:
    """Return `table` as a `model`, or raise an error that names `source` and the first fault."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise InputError(f"{source}: " * (source is not None) + _describe(model, error.errors())) from None


def check_format(table: Any, newest: int, source: object) -> None:
    """Raise unless `table` carries a format version that this release can read."""
    version = table.get("format") if isinstance(table, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f'{source}: "format" is missing or is not a version number; the current one is {newest}')
    if version > newest:
        raise InputError(f"{source}: format {version} is newer than this edgemarl reads ({newest}); upgrade edgemarl")


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an `int`, or raise if it is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r:.60}, but it should be a whole number of at least {least}")
    return int(value)


def _describe(model: type[BaseModel], faults: list[ErrorDetails]) -> str:
    # A misspelt key also shows as a missing one. A union reports a fault for each member, and the member whose
    # type matched has the one worth telling.
    fault = min(faults, key=lambda fault: (fault["type"] != "extra_forbidden", fault["type"].endswith("_type")))
    place = fault["loc"]
    if fault["type"] == "extra_forbidden" and len(place) == 1:
        return str(unknown("key", place[0], model.model_fields))
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    path = ".".join(str(part) for part in place if not _names_union_member(part))
    if fault["type"] == "missing":
        return f'"{path}" is missing'
    if fault["type"] == "extra_forbidden":
        return f'unknown key "{path}"'
    shown = repr(fault["input"])
    return f"{path or 'the content'} is {shown[:60]}{'...' * (len(shown) > 60)}, but {_lower_first(fault['msg'])}"


def _names_union_member(part: str | int) -> bool:
    return isinstance(part, str) and ("[" in part or part.removeprefix("constrained-") in {"int", "float", "str"})


def _lower_first(message: str) -> str:
    return message[0].lower() + message[1:] if not message.startswith("Input ") else "it" + message[5:]
