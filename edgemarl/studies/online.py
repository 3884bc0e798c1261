"""Finds the `Federation` that the `online` key of a study's method names."""

from typing import Any

from edgemarl.core.methods import METHODS, Method, imported
from edgemarl.core.policies.federation import Federation
from edgemarl.core.tasks import Task
from edgemarl.errors import InputError, one_of, require_extra
from edgemarl.evaluation.naming import python_name
from edgemarl.evaluation.signatures import check_call
from edgemarl.evaluation.user_code import from_python_file
from edgemarl.studies.jobs import Online
from edgemarl.training.presets import laid_over, preset_of
from edgemarl.validation import plain


def online_methods() -> dict[str, Method]:
    """Return the methods that can learn while they are scored."""
    return {name: method for name, method in METHODS.all().items() if method.online}


def planned(text: str, arguments: dict[str, Any], task: Task) -> Online:
    """Return "NAME", "NAME:PRESET" or "file.py:function" with all of its arguments."""
    if python_name(text):
        return Online(name=text, arguments=arguments)
    name, colon, preset = text.partition(":")
    method = online_methods()[one_of("online method", name, online_methods())]
    method.check_family(task)
    if method.settings or method.algorithm:
        arguments = laid_over(preset_of(method, preset, task.trained_on).get("arguments", {}), plain(arguments))
    elif colon:
        raise InputError(f"{name} has no presets")
    return Online(name=name, arguments=arguments)


def federation_of(online: Online) -> Federation:
    """Return the method, or raise if it refuses its arguments. This runs a user's file."""
    python = python_name(online.name)
    if python is None and ((method := METHODS[online.name]).algorithm or isinstance(method.settings, str)):
        require_extra("train", "stable_baselines3", online.name)
    make = from_python_file(python, "make_federation") if python else imported(METHODS[online.name].online)
    if isinstance(make, Federation):
        raise InputError(f'{online.name} is a finished Federation, so give it as "policy" and not as "online"')
    check_call(make, online.name, None, online.arguments)
    if not isinstance(federation := make(**online.arguments), Federation):
        raise InputError(f"{online.name} should return an edgemarl.Federation, but gave {federation!r:.60}")
    return federation
