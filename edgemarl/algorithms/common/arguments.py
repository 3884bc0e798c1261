"""Holds a method's arguments against its signature, so that a slip is named and never runs as something else."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from edgemarl.algorithms.common.checks import task_env
from edgemarl.errors import InputError

_Class = TypeVar("_Class", bound=type)
_ANY_CLASS = ConfigDict(arbitrary_types_allowed=True)
# Only these are checked. Schedules, classes and the like come from programs, not from typing.
_PLAIN = (str, int, float, list, tuple, dict, type(None))

# These names mean the same in every algorithm.
_SHARES = """
    alpha beta epsilon freshness_weight gae_lambda gamma mating_probability max_bid rsu_epsilon rsu_gamma
    rsu_learning_rate stage_ends tau
"""
_AMOUNTS = """
    demonstrations final_learning_rate l2_weight learning_rate margin margin_weight max_grad_norm mutation_scale
    n_step_weight noise_sigma predictor_updates pretrain_updates
"""
_COUNTS = """
    batch_size buffer_size cache_interval federation_interval lessons lookahead lstm_units n_epochs n_steps net_arch
    rounds_kept rsu_batch_size rsu_buffer_size rsu_net_arch rsu_target_interval source_n_envs source_steps
    target_update_interval train_freq
"""
_RANGES = {
    name: bounds
    for names, bounds in ((_SHARES, (0, 1)), (_AMOUNTS, (0, math.inf)), (_COUNTS, (1, math.inf)))
    for name in names.split()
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
    """Make an algorithm check its arguments, and that its environment is a task of `family`, or of any."""

    def decorate(cls: _Class) -> _Class:
        build = cls.__init__  # type: ignore[misc]

        @functools.wraps(build)
        def checked(self: Any, *positional: Any, **named: Any) -> None:
            arguments = inspect.signature(build).bind(self, *positional, **named).arguments
            arguments |= arguments.pop("kwargs", {})
            _, policy, env = (arguments.pop(name) for name in ("self", "policy", "env"))
            if env is not None:  # `load` may have none.
                task_env(env, type(self).__name__, family)
            build(self, policy, env, **converted(cls, policy, arguments))

        cls.__init__ = checked  # type: ignore[misc]
        return cls

    return decorate


def _converted(cls: type, arguments: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    annotations, values = keywords(cls), dict(arguments)
    for key, value in arguments.items():
        annotation = annotations.get(key, inspect.Parameter.empty)
        value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        if annotation is inspect.Parameter.empty or not isinstance(value, _PLAIN):
            continue
        try:
            values[key] = TypeAdapter(annotation, config=_ANY_CLASS).validate_python(value)
        except ValidationError as error:
            wanted = error.errors()[0]["msg"].replace("Input", "it", 1).partition(",")[0]
            wanted = wanted.replace("an instance of Sequence", "a list")
            raise InputError(f"{prefix}{key} is {value!r:.60}, but {wanted}") from None
        if key in _RANGES:
            _check_range(f"{prefix}{key}", value, values[key], *_RANGES[key])
    return values


def _check_range(name: str, given: Any, value: Any, least: float, most: float) -> None:
    numbers = [
        each for each in (value if isinstance(value, list | tuple) else [value]) if isinstance(each, int | float)
    ]
    if isinstance(given, bool) or not all(math.isfinite(number) and least <= number <= most for number in numbers):
        wanted = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
        raise InputError(f"{name} is {given!r:.60}, but it should be a number {wanted}")
