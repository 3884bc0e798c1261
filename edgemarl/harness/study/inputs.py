"""Finds the files and the code that decide a job, so that a change to any of them makes it a new job."""

import ast
import functools
import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from edgemarl.algorithms.common.catalogue import OWN
from edgemarl.data.text import open_file
from edgemarl.errors import InputError, require_extra
from edgemarl.files import user_path
from edgemarl.harness.loading import PYTHON_FILE, parts, resolve, shipped_model
from edgemarl.harness.results import package_versions
from edgemarl.harness.runs import RECORD, WEIGHTS, read_run
from edgemarl.policies.heuristic import heuristics
from edgemarl.registry import Task, list_tasks
from edgemarl.resources import shipped

PACKAGE = Path(__file__).parents[2]


def digest_of(path: Path | str) -> str:
    """Return the SHA-256 of a file."""
    with open_file(user_path(path)) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_under(name: Path | str) -> list[Path]:
    """Return a file, or all that a folder holds but for hidden files and Python's caches."""
    path = user_path(name)
    if not path.is_dir():
        return [path]
    return [
        file
        for file in sorted(path.rglob("*"))
        if file.is_file() and not any(part.startswith((".", "__pycache__")) for part in file.relative_to(path).parts)
    ]


def task_files(task: Task) -> list[Path]:
    """Return the user's own files that a task reads."""
    paths = [value for _, value in task.scenario if isinstance(value, Path)]
    own = [file for path in paths if not path.is_relative_to(shipped("tasks")) for file in files_under(path)]
    return own if task.id in list_tasks() else [*own, user_path(task.id)]


def python_files(name: str) -> list[Path]:
    """Return the file of "file.py:function", and those beside it that it imports."""
    match = PYTHON_FILE.fullmatch(name)
    assert match is not None
    path = user_path(match["path"])
    return _with_imports([path], path.parent, [path.parent])


def policy_files(policy: str, task: Task) -> list[Path]:
    """Return the user's own files that a policy consists of. None of their code runs."""
    files = []
    for name in parts(policy, task).values():
        if name in heuristics(task) or shipped_model(name, task):
            continue
        path, archive = user_path(name), user_path(name.removesuffix(".zip") + ".zip")
        if PYTHON_FILE.fullmatch(name):
            files += python_files(name)
        elif name and path.is_dir():
            files += [path / RECORD, path / WEIGHTS]
        elif archive.is_file():
            require_extra("train", "stable_baselines3", f"loading {name}")
            from edgemarl.algorithms.common.acting import statistics_paths

            files += [archive, *filter(Path.is_file, statistics_paths(archive))]
        else:
            resolve(name, task)  # It words what is wrong.
    return files


def installation(task: Task, policy: str | None, algorithm: str | None) -> dict[str, str]:
    """Return what a job needs of the machine: package versions, and digests of the built-in methods that it runs."""
    names = list(parts(policy, task).values()) if policy else []
    rules = [name for name in names if name in heuristics(task)]
    # A build for another processor, such as "2.8.0+cpu", is the same release.
    found = {package: version.partition("+")[0] for package, version in package_versions().items()}
    found["python"] = found["python"].rpartition(".")[0]
    if names and rules == names:
        found = {package: found[package] for package in ("python", "edgemarl", "numpy", "numba") if package in found}
    if rules:
        family = task.family.name
        found["the heuristics' code"] = _code((f"policies/{family}.py", f"sim/{family}/oracle.py"), ("policies", "sim"))
    algorithms = [algorithm]
    for name in names:
        if name not in rules and (folder := shipped_model(name, task) or user_path(name)).is_dir():
            algorithms.append(read_run(folder).settings.algorithm)
            found[f"the run {name}"] = digest_of(folder / RECORD)[:8] + digest_of(folder / WEIGHTS)[:8]
    for own in OWN.keys() & algorithms:
        found[f"the code of {own}"] = _code((f"algorithms/{OWN[own]}/__init__.py",), ("algorithms",))
    return found


@functools.cache
def _code(starts: tuple[str, ...], folders: tuple[str, ...]) -> str:
    """Return a digest of some of edgemarl's modules and their imports, which comments and layout do not change."""
    digest = hashlib.sha256()
    for path in _with_imports(
        [PACKAGE / name for name in starts], PACKAGE.parent, [PACKAGE / name for name in folders]
    ):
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
            for file in (module.parent / f"{module.name}.py", module / "__init__.py"):
                inside = any(module.is_relative_to(folder) and module != folder for folder in within)
                if inside and file not in found and file.is_file():
                    found.append(file)
    return sorted(found)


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
