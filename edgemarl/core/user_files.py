"""Finds the files that a user's Python file needs, without running it."""

import ast
from collections.abc import Iterator
from pathlib import Path

from edgemarl.data.text import open_file
from edgemarl.errors import InputError


def with_imports(start: Path) -> list[Path]:
    """Return a Python file, and those in its folder that it imports, directly or not."""
    found, root = [start], start.parent
    for path in found:
        for module in _imported(path, root):
            for file in (module.parent / f"{module.name}.py", module / "__init__.py"):
                if module.is_relative_to(root) and module != root and file not in found and file.is_file():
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
