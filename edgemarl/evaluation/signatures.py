"""Checks that a user's function takes its arguments, before it is called or even without running its file."""

import ast
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from edgemarl.data.text import open_file
from edgemarl.errors import InputError, unknown
from edgemarl.evaluation.naming import PythonName
from edgemarl.files import user_path


def check_call(function: Callable[..., Any], name: str, first: str | None, arguments: Mapping[str, Any]) -> None:
    """Raise unless a user's function takes the value that is called `first`, if any, and these keyword arguments."""
    if not callable(function):
        raise InputError(f"{name} is not a function")
    try:
        signature = inspect.signature(function)
    except ValueError:  # Compiled code may have none.
        return
    _check(signature, name, first, arguments)


def check_source(python: PythonName, usual: str, first: str | None, arguments: Mapping[str, Any]) -> None:
    """Do what `check_call` does, as far as the text of the file shows. None of it is run."""
    name = python.function or usual
    with open_file(user_path(python.file)) as file:
        tree = ast.parse(file.read())
    mentions = [node for node in _at_module_level(tree) if _may_define(node, name)]
    if not mentions:
        defined = [node.name for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
        raise InputError(
            f"{python.file} does not define {name}; it defines {', '.join(defined) or 'no function or class'}"
        )
    if len(mentions) == 1 and isinstance(function := mentions[0], ast.FunctionDef) and not function.decorator_list:
        _check(_signature(function.args), ":".join(filter(None, python)), first, arguments)


def _at_module_level(parent: ast.AST) -> Iterator[ast.AST]:
    for node in ast.iter_child_nodes(parent):
        yield node
        if not isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield from _at_module_level(node)


def _may_define(node: ast.AST, name: str) -> bool:
    if isinstance(node, ast.Name):
        return node.id == name and isinstance(node.ctx, ast.Store)
    if isinstance(node, ast.alias):
        return (node.asname or node.name) in (name, "*")
    return isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name == name


def _signature(declared: ast.arguments) -> inspect.Signature:
    kinds, positional = inspect.Parameter, [*declared.posonlyargs, *declared.args]
    defaults = dict(zip(positional[::-1], declared.defaults[::-1], strict=False))
    defaults |= {each: value for each, value in zip(declared.kwonlyargs, declared.kw_defaults, strict=True) if value}
    groups = {
        kinds.POSITIONAL_ONLY: declared.posonlyargs,
        kinds.POSITIONAL_OR_KEYWORD: declared.args,
        kinds.VAR_POSITIONAL: [declared.vararg] if declared.vararg else [],
        kinds.KEYWORD_ONLY: declared.kwonlyargs,
        kinds.VAR_KEYWORD: [declared.kwarg] if declared.kwarg else [],
    }
    return inspect.Signature(
        [kinds(each.arg, kind, default=defaults.get(each, kinds.empty)) for kind in groups for each in groups[kind]]
    )


def _check(signature: inspect.Signature, name: str, first: str | None, arguments: Mapping[str, Any]) -> None:
    leading = [first] if first else []
    parameters = list(signature.parameters.values())
    known = [
        each.name for each in parameters[len(leading) :] if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    ]
    if all(each.kind != each.VAR_KEYWORD for each in parameters):
        for key in (key for key in arguments if key not in known):
            fault = unknown("argument", key, known) if known else f'it takes no argument such as "{key}"'
            raise InputError(f"{name}: {fault}")
    try:
        signature.bind(*leading, **arguments)
    except TypeError as error:
        given = f"with {', '.join([*leading, *arguments])} alone" if leading or arguments else "without arguments"
        raise InputError(f"{name} cannot be called {given}: {error}") from None
