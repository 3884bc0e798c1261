"""Finds the files and the code that decide a job, so that a change to any of them makes it a new job."""

import json
from pathlib import Path

from edgemarl.core.methods import METHODS
from edgemarl.core.policies.heuristic import heuristics
from edgemarl.core.policies.tuning import Tuned, tuned_values
from edgemarl.core.registry import Extension
from edgemarl.core.tasks import Task, built_in_tasks
from edgemarl.core.user_files import with_imports
from edgemarl.data.digests import digest_of, files_under
from edgemarl.errors import require_extra
from edgemarl.evaluation.loading import extensions_of
from edgemarl.evaluation.naming import PolicyName, PythonName, parse_policy
from edgemarl.evaluation.saved import read_saved
from edgemarl.files import user_path
from edgemarl.resources import code_digest, shipped
from edgemarl.scoring.results import package_versions
from edgemarl.studies.jobs import Job
from edgemarl.training.normalisation import statistics_paths
from edgemarl.training.runs import RECORD, WEIGHTS


def task_files(task: Task) -> list[Path]:
    """Return the user's own files that a task reads."""
    paths = [value for value in task.scenario.settings().values() if isinstance(value, Path)]
    own = [file for path in paths if not path.is_relative_to(shipped("tasks")) for file in files_under(path)]
    return own if task.lineage or task.id in built_in_tasks() else [*own, user_path(task.id)]


def python_files(python: PythonName) -> list[Path]:
    """Return the file of "file.py:function", and those beside it that it imports."""
    return with_imports(user_path(python.file))


def policy_files(policy: str, task: Task) -> list[Path]:
    """Return the user's own files that a policy consists of. None of their code runs."""
    files = []
    for source in parse_policy(policy, task).sources.values():
        if source.python:
            files += python_files(source.python)
            files += files_under(weights) if (weights := source.weights_path()) else []
        elif source.kind == "path" and (path := source.model()):
            files += [path / RECORD, path / WEIGHTS] if path.is_dir() else _archive_files(path)
    return files


def _archive_files(archive: Path) -> list[Path]:
    if read_saved(archive):
        return [archive]
    require_extra("train", "stable_baselines3", f"loading {archive}")
    return [archive, *filter(Path.is_file, statistics_paths(archive))]


def extensions(job: Job, task: Task) -> list[Extension]:
    """Return the extensions that a job's task and method come from."""
    if job.policy:
        return [*task.extensions, *extensions_of(job.policy, task)]
    method = job.online.name if job.online else (job.baseline or "").partition(":")[0]
    return [*task.extensions, *task.trained_on.extensions, *METHODS.extensions(method)]


def installation(job: Job, task: Task) -> dict[str, str]:
    """Return what a job needs of the machine: package versions, and digests of the code and values that it runs."""
    named = parse_policy(job.policy, task) if job.policy else PolicyName({}, by_type=False)
    # A build for another processor, such as "2.8.0+cpu", is the same release.
    found = {package: version.partition("+")[0] for package, version in package_versions().items()}
    found["python"] = found["python"].rpartition(".")[0]
    if named.is_heuristic:
        found = {package: found[package] for package in ("python", "edgemarl", "numpy", "numba") if package in found}
    found["edgemarl's code"] = code_digest() if named.is_heuristic else code_digest("algorithms", "training")
    for source in named.sources.values():
        if source.kind == "heuristic" and isinstance(rule := heuristics(task)[source.text], Tuned):
            found[f"the values of {source.text}"] = json.dumps(rule.values(task))
        if (folder := source.model()) and folder.is_dir():
            found[f"the run {source.text}"] = digest_of(folder / RECORD)[:8] + digest_of(folder / WEIGHTS)[:8]
    if job.online and job.online.name in METHODS.built_in():  # It may follow a rule.
        found["the values of the rules"] = json.dumps(tuned_values(task.based_on))
    return found | {f"the extension {each.name}": str(each.digest) for each in extensions(job, task)}
