"""Finds the files and the code that decide a job, so that a change to any of them makes it a new job."""

import ast
import functools
import hashlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from edgemarl.algorithms.common.catalogue import OWN
from edgemarl.data.digests import digest_of, files_under
from edgemarl.data.text import open_file
from edgemarl.errors import InputError, require_extra
from edgemarl.evaluation.naming import PolicyName, PythonName, parse_policy
from edgemarl.evaluation.saved import read_saved
from edgemarl.files import user_path
from edgemarl.policies.heuristic import heuristics
from edgemarl.policies.tuning import Tuned, tuned_values
from edgemarl.registry import Task, list_tasks
from edgemarl.resources import shipped
from edgemarl.scoring.results import package_versions
from edgemarl.studies.jobs import Job
from edgemarl.studies.online import BUILT_IN
from edgemarl.training.normalisation import statistics_paths
from edgemarl.training.runs import RECORD, WEIGHTS, read_run

PACKAGE = Path(__file__).parents[1]
_OF_METHODS = ("algorithms", "policies", "sim")


def task_files(task: Task) -> list[Path]:
    """Return the user's own files that a task reads."""
    paths = [value for _, value in task.scenario if isinstance(value, Path)]
    own = [file for path in paths if not path.is_relative_to(shipped("tasks")) for file in files_under(path)]
    return own if task.id in list_tasks() else [*own, user_path(task.id)]


def python_files(python: PythonName) -> list[Path]:
    """Return the file of "file.py:function", and those beside it that it imports."""
    path = user_path(python.file)
    return _with_imports([path], path.parent, [path.parent])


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


def installation(job: Job, task: Task) -> dict[str, str]:
    """Return what a job needs of the machine: package versions, and digests of the built-in methods that it runs."""
    algorithm, view = (job.settings.algorithm, job.settings.view) if job.settings else (None, job.view)
    named = parse_policy(job.policy, task) if job.policy else PolicyName({}, by_type=False)
    # A build for another processor, such as "2.8.0+cpu", is the same release.
    found = {package: version.partition("+")[0] for package, version in package_versions().items()}
    found["python"] = found["python"].rpartition(".")[0]
    if named.is_heuristic:
        found = {package: found[package] for package in ("python", "edgemarl", "numpy", "numba") if package in found}
    if "heuristic" in named.kinds:
        modules = (task.family.heuristics.partition(":")[0], task.family.oracle.__module__)
        found["the heuristics' code"] = _code(modules, ("policies", "sim"))
        for source in named.sources.values():
            if isinstance(rule := heuristics(task).get(source.text), Tuned):
                found[f"the values of {source.text}"] = json.dumps(rule.values(task))
    algorithms = [algorithm]
    for source in named.sources.values():
        if (folder := source.model()) and folder.is_dir():
            algorithms.append(read_run(folder).settings.algorithm)
            found[f"the run {source.text}"] = digest_of(folder / RECORD)[:8] + digest_of(folder / WEIGHTS)[:8]
    for own in OWN.keys() & algorithms:
        found[f"the code of {own}"] = _code((OWN[own],), _OF_METHODS)
    if view:
        found["the views' code"] = _code((task.family.views.partition(":")[0],), ("views", *_OF_METHODS))
    if job.online and (built_in := BUILT_IN.get(job.online.name)):
        found[f"the code of online {job.online.name}"] = _code((built_in.module,), _OF_METHODS)
        if built_in.presets is None:
            found["the values of the rules"] = json.dumps(tuned_values(task.based_on).get("decayed_lfu"))
    return found


@functools.cache
def _code(modules: tuple[str, ...], folders: tuple[str, ...]) -> str:
    """Return a digest of some of edgemarl's modules and their imports, which comments and layout do not change."""
    places = (PACKAGE.parent.joinpath(*module.split(".")) for module in modules)
    starts = [file for place in places for file in _files_of(place) if file.is_file()]
    digest = hashlib.sha256()
    for path in _with_imports(starts, PACKAGE.parent, [PACKAGE / name for name in folders]):
        tree = _parsed(path)
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = ""  # A docstring.
        digest.update(ast.dump(tree).encode())
    return digest.hexdigest()[:16]


def _with_imports(starts: list[Path], root: Path, within: Iterable[Path]) -> list[Path]:
    """Return `starts` and the files inside `within` that they import, directly or not, with `root` on the path."""
    found = list(starts)
    for path in found:
        for module in _imported(path, root):
            for file in _files_of(module):
                inside = any(module.is_relative_to(folder) and module != folder for folder in within)
                if inside and file not in found and file.is_file():
                    found.append(file)
    return sorted(found)


def _files_of(module: Path) -> tuple[Path, Path]:
    """Return the two files that a module may be in."""
    return module.parent / f"{module.name}.py", module / "__init__.py"


def _imported(path: Path, root: Path) -> Iterator[Path]:
    """Yield where each module that a file may import would be, without the ending."""
    for node in ast.walk(_parsed(path)):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        base, package = root, ""
        if isinstance(node, ast.ImportFrom):
            base = path.parents[node.level - 1] if 0 < node.level <= len(path.parents) else root
            package = node.module or ""
        for alias in node.names:
            words = f"{package}.{alias.name}".strip(".").split(".")
            yield from (base.joinpath(*words[: depth + 1]) for depth in range(len(words)))


def _parsed(path: Path) -> ast.Module:
    with open_file(path) as file:
        try:
            return ast.parse(file.read(), path.name)
        except (SyntaxError, ValueError) as error:
            raise InputError(f"{path} is not valid Python: {error}") from None
