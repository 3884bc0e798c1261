"""Finds the `Federation` that the `online` key of a study's method names."""

import pkgutil
from typing import Any, NamedTuple

from edgemarl.errors import InputError, require_extra, unknown
from edgemarl.evaluation.naming import python_name
from edgemarl.evaluation.signatures import check_call
from edgemarl.evaluation.user_code import from_python_file
from edgemarl.policies.federation import Federation
from edgemarl.registry import Task
from edgemarl.studies.jobs import Online
from edgemarl.training.presets import load_settings


class _BuiltIn(NamedTuple):
    module: str
    """It has a function of the method's name."""
    presets: str | None
    """The baseline whose presets give its arguments."""


BUILT_IN = {
    "two_phase_dqn": _BuiltIn("edgemarl.algorithms.online.federated", "two_phase_dqn"),
    "fed_dqn": _BuiltIn("edgemarl.algorithms.online.federated", "fed_dqn"),
    "pooled_dqn": _BuiltIn("edgemarl.algorithms.online.pooled", "fed_dqn"),
    "shared_counts": _BuiltIn("edgemarl.policies.shared_counts", None),
}


def planned(text: str, arguments: dict[str, Any], task: Task) -> Online:
    """Return "NAME", "NAME:PRESET" or "file.py:function" with all of its arguments."""
    if python_name(text):
        return Online(name=text, arguments=arguments)
    name, colon, preset = text.partition(":")
    if name not in BUILT_IN:
        raise unknown("online method", name, BUILT_IN)
    if task.family.name != "placement":
        raise InputError(f"{name} supports placement tasks, but {task.id} is a {task.family.name} task")
    if baseline := BUILT_IN[name].presets:
        arguments = load_settings(baseline + colon + preset, task.trained_on, {"arguments": arguments}).arguments
    elif colon:
        raise InputError(f"{name} has no presets")
    return Online(name=name, arguments=arguments)


def federation_of(online: Online) -> Federation:
    """Return the method, or raise if it refuses its arguments. This runs a user's file."""
    python = python_name(online.name)
    if python is None:
        if BUILT_IN[online.name].presets:
            require_extra("train", "stable_baselines3", online.name)
        return pkgutil.resolve_name(f"{BUILT_IN[online.name].module}:{online.name}")(**online.arguments)
    make = from_python_file(python, "make_federation")
    if isinstance(make, Federation):
        raise InputError(f'{online.name} is a finished Federation, so give it as "policy" and not as "online"')
    check_call(make, online.name, None, online.arguments)
    if not isinstance(federation := make(**online.arguments), Federation):
        raise InputError(f"{online.name} should return an edgemarl.Federation, but gave {federation!r:.60}")
    return federation
