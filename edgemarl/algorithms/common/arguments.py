"""Holds a method's arguments against its signature, with the ranges that pydantic's types state."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, PositiveInt, TypeAdapter, ValidationError

from edgemarl.algorithms.common.checks import any_vec_env, refuse_flat_policy, task_env
from edgemarl.errors import one_of
from edgemarl.extend import InputError
from edgemarl.validation import ZeroToOne

_Class = TypeVar("_Class", bound=type)
_CONFIG = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
# Only these are checked. Schedules, classes and the like come from programs, not from typing.
_PLAIN = (str, int, float, list, tuple, dict, type(None))

# SB3's signatures state no ranges. These hold only for the arguments that SB3 itself declares.
_SB3_RANGES = {
    ZeroToOne: "gae_lambda gamma tau exploration_final_eps exploration_initial_eps",
    NonNegativeFloat: "learning_rate learning_starts max_grad_norm exploration_fraction clip_mean ent_coef vf_coef "
    "target_noise_clip target_policy_noise",
    PositiveFloat: "clip_range clip_range_vf rms_prop_eps target_kl clip_obs clip_reward epsilon",
    PositiveInt: "lstm_hidden_size n_critics n_lstm_layers policy_delay stats_window_size batch_size buffer_size "
    "n_epochs n_steps net_arch target_update_interval train_freq",
    Annotated[int, Field(ge=-1)]: "gradient_steps sde_sample_freq",  # SB3 gives -1 a meaning.
}
_RANGE_OF = {name: limits for limits, names in _SB3_RANGES.items() for name in names.split()}
# A run sets these itself, and a run folder from a stranger must not.
_RESERVED = {"self", "policy", "env", "seed", "device", "tensorboard_log", "_init_setup_model"}


def keywords(cls: type) -> dict[str, tuple[Any, Any]]:
    """Return the annotation of each argument of a class, and any range of SB3's, following `**kwargs` to its bases."""
    found: dict[str, tuple[Any, Any]] = {}
    for base in cls.__mro__:
        build = base.__init__  # type: ignore[misc]
        parameters = inspect.signature(build).parameters.values()
        ranges = _RANGE_OF if getattr(build, "__module__", "").startswith(("stable_baselines3.", "sb3_")) else {}
        named = [each for each in parameters if each.kind != each.VAR_KEYWORD]
        found = {each.name: (each.annotation, ranges.get(each.name)) for each in named} | found
        if len(named) == len(parameters):
            break
    return found


def refuse_unknown(cls: type, name: str, arguments: Iterable[str], without: Iterable[str] = ()) -> None:
    """Raise unless settings may give each of these arguments to a class, which is called `name`."""
    known = sorted(keywords(cls).keys() - {*_RESERVED, *without})
    for key in arguments:
        one_of(f"{name} argument", key, known)


def converted(algorithm: Any, policy: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return `arguments` in the types that the algorithm and its policy declare: "no" is false, and 1e4 is 10,000."""
    values = _converted(algorithm, arguments, "")
    policy_class = algorithm.policy_aliases.get(policy) if isinstance(policy, str) else policy
    if values.get("policy_kwargs") and isinstance(policy_class, type):
        values["policy_kwargs"] = _converted(policy_class, values["policy_kwargs"], "policy_kwargs.")
    return values


def supports(family: str | None) -> Callable[[_Class], _Class]:
    """Make an algorithm check its arguments, and that its environment is a task of `family`, or of any."""
    return lambda cls: checks_arguments(cls, lambda env, method: task_env(env, method, family))


def checks_arguments(cls: _Class, check_env: Callable[[object, str], object] = any_vec_env) -> _Class:
    """Make an algorithm check its arguments. `check_env` is given its environment and its name."""
    build = cls.__init__  # type: ignore[misc]

    @functools.wraps(build)
    def checked(self: Any, *positional: Any, **named: Any) -> None:
        arguments = inspect.signature(build).bind(self, *positional, **named).arguments
        arguments |= arguments.pop("kwargs", {})
        _, policy, env = (arguments.pop(name) for name in ("self", "policy", "env"))
        if env is not None:  # `load` may have none.
            check_env(env, type(self).__name__)
            refuse_flat_policy(policy, env, cls)
        build(self, policy, env, **converted(cls, policy, arguments))

    cls.__init__ = checked  # type: ignore[misc]
    return cls


def _converted(cls: type, arguments: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    declared, values = keywords(cls), dict(arguments)
    for key, value in arguments.items():
        annotation, limits = declared.get(key, (inspect.Parameter.empty, None))
        value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        if annotation is inspect.Parameter.empty or isinstance(annotation, str) or not isinstance(value, _PLAIN):
            continue
        try:
            result = values[key] = TypeAdapter(annotation, config=_CONFIG).validate_python(value)
            for number in result if isinstance(result, list | tuple) else [result]:
                if limits and isinstance(number, int | float):
                    TypeAdapter(limits).validate_python(number)
        except ValidationError as error:
            wanted = error.errors()[0]["msg"].replace("Input", "it", 1)
            wanted = re.sub(", (unable|got) .*", "", wanted)  # The message names the value already.
            wanted = wanted.replace("an instance of Sequence", "a list")
            raise InputError(f"{prefix}{key} is {value!r:.60}, but {wanted}") from None
        if isinstance(value, bool) and not isinstance(result, bool):
            raise InputError(f"{prefix}{key} is {value}, but it should be a number")
    return values
