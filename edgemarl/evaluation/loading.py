"""Finds a policy by name or path."""

import inspect
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias, cast

from edgemarl.core.methods import METHODS
from edgemarl.core.policies.federation import Federation
from edgemarl.core.policies.heuristic import RandomActions, heuristics
from edgemarl.core.policies.inside import InSimulator
from edgemarl.core.policies.protocol import CentralPolicy, Compiled, MakePolicy, PerType, Policy, oracle
from edgemarl.core.registry import Extension
from edgemarl.core.tasks import Task, TaskName, load_task
from edgemarl.core.views.base import view_classes
from edgemarl.core.views.policies import ActsInView, settled_view, through_view
from edgemarl.errors import InputError, require_extra, unknown
from edgemarl.evaluation.naming import PythonName, Source, parse_policy
from edgemarl.evaluation.saved import load_saved, read_saved
from edgemarl.evaluation.separation import CopyForEach, Separated, is_sb3
from edgemarl.evaluation.signatures import check_call
from edgemarl.evaluation.user_code import from_python_file
from edgemarl.training.runs import read_run

PolicySource: TypeAlias = str | os.PathLike[str] | MakePolicy | Policy | Mapping[str, Any]


def load_policy(policy: PolicySource, task: TaskName, *, view: str | None = None, **overrides: Any) -> MakePolicy:
    """Return the `make_policy(task, agent)` of a policy.

    Args:
        policy: A heuristic's name; a shipped baseline's name; a folder that `edgemarl train` wrote; a `.zip` that
            SB3 or a study saved; "file.py:make_policy"; "file.py:load@weights.pt"; a `make_policy`; a model with SB3's
            `predict`, of which each agent gets a copy; or one of those for each agent type, as a dict or as
            "rsu=POLICY,vehicle=POLICY". Loading a `.zip` or a Python file runs its author's code.
        task: A task's id, or the path of a TOML file.
        view: The view in which the policy acts, if any. The result acts on the task itself. An SB3 model's view is
            recognised without this. In a view, "random" takes random actions there.
        **overrides: Replacements for keys of the task's `[scenario]` table.

    """
    return resolve(policy, load_task(task, overrides), view)


def resolve(policy: PolicySource, task: Task, view: str | None = None) -> MakePolicy:
    """Do what `load_policy` does, for a task that is already loaded."""
    if view is not None:
        view_classes(task.family.name, view)
    if isinstance(policy, str | os.PathLike):
        named = parse_policy(os.fspath(policy), task)
        if named.by_type:
            return PerType({name: _load(source, view) for name, source in named.sources.items()})
        return _load(next(iter(named.sources.values())), view)
    if isinstance(policy, Mapping):
        types = [kind.name for kind in task.scenario.agent_types()]
        for name in policy:
            if name not in types:
                raise unknown("agent type", name, types)
        return PerType({name: resolve(source, task, view) for name, source in policy.items()})
    return through_view(_from_object(policy, task), view)


def _from_object(policy: Any, task: Task) -> MakePolicy:
    if hasattr(policy, "predict") and not isinstance(policy, type):
        if is_sb3(policy):
            from edgemarl.training.acting import model_as_policy

            return model_as_policy(policy, task)
        return getattr(policy, "make_policy", None) or CopyForEach(policy)
    torch = sys.modules.get("torch")
    is_module = torch and isinstance(policy, torch.nn.Module)
    if is_module and list(inspect.signature(policy.forward).parameters)[:2] != ["task", "agent"]:
        raise InputError(
            f"{type(policy).__name__} is a bare torch module, not a policy. A policy has "
            "predict(observation, state=None, episode_start=None, deterministic=False), which takes a NumPy array with "
            "one row an episode and returns (actions, state). Give the module that method, or wrap it in an object "
            "that has it"
        )
    if policy is oracle or isinstance(
        policy, ActsInView | CentralPolicy | Compiled | Federation | InSimulator | PerType
    ):
        return cast(MakePolicy, policy)
    if callable(policy):
        return Separated(policy)
    raise InputError(f"a policy is a name, a path, a make_policy or a model with predict, but got {policy!r:.60}")


def describe(policy: PolicySource) -> str:
    """Return the name that results record for `policy`."""
    if isinstance(policy, Mapping):
        return ",".join(f"{name}={describe(source)}" for name, source in policy.items())
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def extensions_of(policy: PolicySource, task: Task) -> list[Extension]:
    """Return the extensions whose methods trained the run folders in `policy`."""
    if isinstance(policy, Mapping):
        return [extension for part in policy.values() for extension in extensions_of(part, task)]
    sources = parse_policy(os.fspath(policy), task).sources.values() if isinstance(policy, str | os.PathLike) else ()
    runs = [read_run(folder) for source in sources if (folder := source.model()) and folder.is_dir()]
    names = [run.settings.algorithm for run in runs if run.extensions]
    return METHODS.extensions(*filter(METHODS.get, names))


def _load(source: Source, view: str | None) -> MakePolicy:
    task, path = source.task, source.model()
    if source.python and (weights := source.weights_path()):
        return resolve(_with_weights(source, source.python, weights), task, view)
    if source.python:
        found = from_python_file(source.python, "make_policy")
        parameters = list(inspect.signature(found).parameters.values()) if inspect.isfunction(found) else []
        if len(parameters) == 1 and parameters[0].kind != inspect.Parameter.VAR_POSITIONAL:
            raise InputError(
                f"{source.text} takes one argument, but a make_policy takes (task, agent). If it loads weights, give "
                f"them as {source.text}@WEIGHTS; if it trains, name it as `train` in a study; if it returns a "
                "Federation, name it as `online` in a study, or give a variable that holds its result"
            )
        return resolve(found, task, view)
    if path is None:
        # The other heuristics read the task's own observations, whatever view their fellow agents act in.
        return (
            through_view(RandomActions, view)
            if view and source.text == "random"
            else heuristics(task)[source.text](task)
        )
    if saved := read_saved(path):
        return resolve(load_saved(path, saved), task, settled_view(saved.view, view))
    require_extra("train", "stable_baselines3", f"loading {source.text}")
    from edgemarl.training.acting import archive_as_policy
    from edgemarl.training.trainer import load_run

    return through_view((load_run if path.is_dir() else archive_as_policy)(path, task), view)


def _with_weights(source: Source, python: PythonName, weights: Path) -> PolicySource:
    load, name = from_python_file(python, "load"), f"{python.file}:{python.function or 'load'}"
    check_call(load, name, "the path of the weights", {})
    try:
        policy = load(weights)
    except (Exception, SystemExit) as error:
        raise InputError(f"{name} failed to load {source.weights}: {type(error).__name__}: {error}") from error
    if policy is None:
        raise InputError(f"{name} returned nothing; it should return a model with predict, or a make_policy")
    return policy
