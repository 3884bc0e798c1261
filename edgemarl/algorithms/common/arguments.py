"""Holds a method's arguments against its signature, so that a slip is named and never runs as something else."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from edgemarl.algorithms.common.checks import any_vec_env, task_env
from edgemarl.algorithms.common.ranges import Range, range_of
from edgemarl.errors import InputError

_Class = TypeVar("_Class", bound=type)
_ANY_CLASS = ConfigDict(arbitrary_types_allowed=True)
# Only these are checked. Schedules, classes and the like come from programs, not from typing.
_PLAIN = (str, int, float, list, tuple, dict, type(None))

_POSITIVE = Range(0, excludes_least=True)
# SB3's signatures state no ranges. These hold only for the arguments that SB3 itself declares.
_SB3_RANGES = {
    **dict.fromkeys(("gae_lambda", "gamma", "tau"), Range(0, 1)),
    **dict.fromkeys(("exploration_final_eps", "exploration_initial_eps"), Range(0, 1)),
    **dict.fromkeys(("learning_rate", "learning_starts", "max_grad_norm", "exploration_fraction"), Range(0)),
    **dict.fromkeys(("clip_mean", "ent_coef", "target_noise_clip", "target_policy_noise", "vf_coef"), Range(0)),
    **dict.fromkeys(("clip_range", "clip_range_vf", "rms_prop_eps", "target_kl"), _POSITIVE),
    **dict.fromkeys(("clip_obs", "clip_reward", "epsilon"), _POSITIVE),  # Those of VecNormalize.
    **dict.fromkeys(("gradient_steps", "sde_sample_freq"), Range(-1)),  # SB3 gives -1 a meaning.
    **dict.fromkeys(("lstm_hidden_size", "n_critics", "n_lstm_layers", "policy_delay", "stats_window_size"), Range(1)),
    **dict.fromkeys(("log_std_init", "target_entropy"), Range(-math.inf)),
    **dict.fromkeys(("batch_size", "buffer_size", "n_epochs", "n_steps", "net_arch"), Range(1)),
    **dict.fromkeys(("target_update_interval", "train_freq"), Range(1)),
}


def keywords(cls: type) -> dict[str, Any]:
    """Return the annotation of each argument of a class, and of those that it passes on through `**kwargs`."""
    found: dict[str, Any] = {}
    for base in cls.__mro__:
        build = base.__init__  # type: ignore[misc]
        parameters = inspect.signature(build).parameters.values()
        declared = {each.name: each.annotation for each in parameters if each.kind != each.VAR_KEYWORD}
        if getattr(build, "__module__", "").startswith(("stable_baselines3.", "sb3_contrib.")):
            declared |= {key: Annotated[declared[key], _SB3_RANGES[key]] for key in declared.keys() & _SB3_RANGES}
        found = declared | found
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
        build(self, policy, env, **converted(cls, policy, arguments))

    cls.__init__ = checked  # type: ignore[misc]
    return cls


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
        if stated := range_of(annotation):
            stated.check(f"{prefix}{key}", value, values[key])
    return values
