"""Holds a method's arguments against its signature, so that a slip is named and never runs as something else."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from edgemarl.algorithms.common.checks import task_env
from edgemarl.errors import InputError

_Class = TypeVar("_Class", bound=type)
_ANY_CLASS = ConfigDict(arbitrary_types_allowed=True)

# These names mean the same in every algorithm.
_RANGES = {
    **dict.fromkeys(("gamma", "tau", "gae_lambda", "epsilon", "mating_probability"), (0, 1)),
    **dict.fromkeys(("learning_rate", "mutation_scale", "noise_sigma"), (0, math.inf)),
    **dict.fromkeys(("batch_size", "buffer_size", "n_epochs", "n_steps", "train_freq", "net_arch"), (1, math.inf)),
}


def keywords(cls: type) -> dict[str, Any]:
    """Return the annotation of each argument of a class, and of those that it passes on through `**kwargs`."""
    found: dict[str, Any] = {}
    for base in cls.__mro__:
        parameters = inspect.signature(base.__init__).parameters.values()  # type: ignore[misc]
        found = {each.name: each.annotation for each in parameters if each.kind != each.VAR_KEYWORD} | found
        if all(each.kind != each.VAR_KEYWORD for each in parameters):
            break
    return found


def converted(algorithm: Any, policy: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return `arguments` in the types that the algorithm and its policy declare: "no" is false, and 1e4 is 10,000."""
    values = _converted(algorithm, arguments, "")
    policy_class = algorithm.policy_aliases.get(policy) if isinstance(policy, str) else policy
    if values.get("policy_kwargs") and isinstance(policy_class, type):
        values["policy_kwargs"] = _converted(policy_class, values["policy_kwargs"], "policy_kwargs.")
    return values


def plays(family: str | None) -> Callable[[_Class], _Class]:
    """Make an algorithm check its keyword arguments, and that its environment is a task of `family`, or of any."""

    def decorate(cls: _Class) -> _Class:
        build = cls.__init__  # type: ignore[misc]

        @functools.wraps(build)
        def checked(self: Any, policy: Any, env: Any, *positional: Any, **arguments: Any) -> None:
            if env is not None:  # `load` may have none.
                task_env(env, type(self).__name__, family)
            build(self, policy, env, *positional, **converted(cls, policy, arguments))

        cls.__init__ = checked  # type: ignore[misc]
        return cls

    return decorate


def _converted(cls: type, arguments: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    annotations, values = keywords(cls), dict(arguments)
    for key, value in arguments.items():
        annotation = annotations.get(key, inspect.Parameter.empty)
        # Schedules, classes and the like come from programs, not from typing.
        if annotation is inspect.Parameter.empty or not isinstance(value, str | int | float | list | tuple | dict):
            continue
        try:
            values[key] = TypeAdapter(annotation, config=_ANY_CLASS).validate_python(value)
        except ValidationError as error:
            wanted = error.errors()[0]["msg"].replace("Input", "it", 1).partition(",")[0]
            wanted = wanted.replace("an instance of Sequence", "a list")
            raise InputError(f"{prefix}{key} is {value!r:.60}, but {wanted}") from None
        least, most = _RANGES.get(key, (-math.inf, math.inf))
        for number in values[key] if isinstance(values[key], list | tuple) else [values[key]]:
            if isinstance(number, int | float) and not least <= number <= most:
                wanted = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
                raise InputError(f"{prefix}{key} is {value!r:.60}, but it should be a number {wanted}")
    return values
