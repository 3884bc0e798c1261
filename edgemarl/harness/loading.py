"""Finds a policy by name or path."""

import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

from edgemarl.errors import InputError, require_extra, unknown
from edgemarl.files import user_path
from edgemarl.harness.baselines import baseline_names, shipped_run
from edgemarl.policies.heuristic import heuristics
from edgemarl.policies.protocol import MakePolicy, PerType, Policy
from edgemarl.registry import Task, TaskName, load_task

PolicySource: TypeAlias = str | os.PathLike[str] | MakePolicy | Policy | Mapping[str, Any]

PYTHON_FILE = re.compile(r"(?P<path>.+\.py)(:(?P<name>\w+))?")
FURTHER_RUN = "seed-"
"""A baseline's further shipped runs lie inside the folder of its first, under this and their seed."""


def load_policy(policy: PolicySource, task: TaskName, **overrides: Any) -> MakePolicy:
    """Return the `make_policy(task, agent)` of a policy.

    Args:
        policy: A heuristic's name; a shipped baseline's name; a folder that `edgemarl train` wrote; an SB3 `.zip`;
            "file.py:make_policy"; a `make_policy`; a model with SB3's `predict`, which all agents then share; or one
            of those for each agent type, as a dict or as "rsu=POLICY,vehicle=POLICY". Loading a `.zip` or a Python
            file runs its author's code.
        task: A task's id, or the path of a TOML file.
        **overrides: Replacements for keys of the task's `[scenario]` table.

    """
    return resolve(policy, load_task(task, overrides))


def resolve(policy: PolicySource, task: Task) -> MakePolicy:
    """Do what `load_policy` does, for a task that is already loaded."""
    types = [kind.name for kind in task.scenario.agent_types()]
    if isinstance(policy, str):
        policy = split_by_type(policy, types) or policy
    if isinstance(policy, Mapping):
        for name in policy:
            if name not in types:
                raise unknown("agent type", name, types)
        return PerType({name: resolve(source, task) for name, source in policy.items()})
    if isinstance(policy, str | os.PathLike):
        return _by_name(os.fspath(policy), task)
    if hasattr(policy, "predict") and not isinstance(policy, type):
        if hasattr(policy, "get_vec_normalize_env"):
            from edgemarl.algorithms.common.acting import model_as_policy

            return model_as_policy(policy)
        return getattr(policy, "make_policy", lambda task, agent: policy)
    if callable(policy):
        return policy
    raise InputError(f"a policy is a name, a path, a make_policy or a model with predict, but got {policy!r:.60}")


def split_by_type(text: str, agent_types: list[str]) -> dict[str, str]:
    """Return the parts of "rsu=POLICY,vehicle=POLICY" by type, or nothing if `text` is one policy."""
    before, *pieces = re.split(f"(?:^|,)({'|'.join(agent_types)})=", text)
    return {} if before else dict(zip(pieces[::2], pieces[1::2], strict=True))


def parts(policy: str, task: Task) -> dict[str, str]:
    """Return the POLICY of each agent type."""
    types = [kind.name for kind in task.scenario.agent_types()]
    return split_by_type(policy, types) or dict.fromkeys(types, policy)


def describe(policy: PolicySource) -> str:
    """Return the name that results record for `policy`."""
    if isinstance(policy, Mapping):
        return ",".join(f"{name}={describe(source)}" for name, source in policy.items())
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def shipped_model(name: str, task: Task) -> Path | None:
    """Return the shipped run of "baseline", or its further run "baseline@SEED", if there is one for `task`."""
    baseline, at, seed = name.partition("@")
    first = shipped_run(baseline, task.id)
    if first is None or not at:
        return first
    return next((folder for folder in first.iterdir() if folder.name == f"{FURTHER_RUN}{seed}"), None)


def stored_model(name: str, task: Task) -> Path | None:
    """Return the run folder or SB3 archive that `name` stands for, or None for a heuristic or a Python file."""
    known = heuristics(task)
    if name in known or PYTHON_FILE.fullmatch(name):
        return None
    path = shipped_model(name, task) or user_path(name)
    if name and path.is_dir():
        return path
    # SB3 adds the ending when it saves, so people know their models without it.
    archive = Path(f"{path}".removesuffix(".zip") + ".zip")
    if archive.is_file():
        return archive
    baseline, _, seed = name.partition("@")
    if baseline.partition(":")[0] in baseline_names():
        command = f"edgemarl train {baseline} --task {task.id}" + (f" --seed {seed}" if seed else "")
        raise InputError(
            f"no trained {name} is shipped for {task.id}; run `{command}`, and give the folder that it writes"
        )
    if path.is_file():
        raise InputError(f"{name} is not a policy; give a run's whole folder, an SB3 .zip, or file.py:make_policy")
    if name.endswith(".zip") or len(path.parts) > 1:
        raise InputError(f"there is no policy at {name}: no such file or folder")
    raise unknown(f"{task.id} policy", name, [*known, *baseline_names()])


def _by_name(name: str, task: Task) -> MakePolicy:
    if match := PYTHON_FILE.fullmatch(name):
        return resolve(from_python_file(user_path(match["path"]), match["name"] or "make_policy"), task)
    path = stored_model(name, task)
    if path is None:
        return heuristics(task)[name](task)
    require_extra("train", "stable_baselines3", f"loading {name}")
    if path.is_dir():
        from edgemarl.harness.training import load_run

        return load_run(path, task)
    from edgemarl.algorithms.common.acting import archive_as_policy

    return archive_as_policy(path)


def from_python_file(path: Path, name: str) -> Any:
    """Run a user's Python file, and return what it defines as `name`."""
    module = _run_module(path)
    if not hasattr(module, name):
        defined = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise InputError(f"{path} does not define {name}; it defines {', '.join(defined) or 'no function or class'}")
    return getattr(module, name)


def _run_module(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    path = path.resolve()
    # Named by its path, so that it cannot take the place of an installed module or of another user's file.
    name = f"edgemarl_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # It may import the files beside it, as a script can.
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"running {path.name} failed: {type(error).__name__}: {error}") from error
    return module
