"""Names the families, tasks, demand models and methods, and remembers which extension brought each."""

import functools
import importlib
import importlib.metadata
import pkgutil
import re
import site
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from types import CodeType
from typing import Any, Generic, NamedTuple, TypeVar

from edgemarl.core.user_files import with_imports
from edgemarl.errors import InputError, unknown, users_fault
from edgemarl.resources import PACKAGE, digest_of_code

ENTRY_POINTS = "edgemarl.plugins"
_LOADING_ADVICE = "If it is your own, import its extension, or name that with --plugin or in a study's plugins"

Digests = dict[str, str | None]
"""The hash of each extension's source, by its name."""
_Value = TypeVar("_Value")


class Extension(NamedTuple):
    """Code outside edgemarl that has registered something."""

    name: str
    """That of its package or of its file."""
    digest: str | None
    """A hash of its source. Code that was typed into a notebook has none."""
    file: Path | None = None
    module: str | None = None
    """The name by which it is imported, if it is installed or is part of a package."""

    @classmethod
    def of(cls, namespace: Mapping[str, Any]) -> "Extension":
        """Return the extension whose module has these global variables."""
        if not (file := Path(namespace.get("__file__") or "").resolve()).is_file():
            return cls(namespace["__name__"], None)
        name = spec.name if (spec := namespace.get("__spec__")) else namespace["__name__"]
        package = name.partition(".")[0]
        if package != "edgemarl" and (folders := getattr(sys.modules.get(package), "__path__", None)):
            files = (file for folder in folders for file in Path(folder).rglob("[!.]*.py"))
            return cls(package, digest_of_code(files), file, name)
        if str(file.parent) in (*site.getsitepackages(), site.getusersitepackages()):
            return cls(name, digest_of_code([file]), file, name)
        return cls(file.name, digest_of_code(with_imports(file)), file)


def digests(extensions: Iterable[Extension]) -> Digests:
    """Return what a result records of the extensions that it used."""
    return {extension.name: extension.digest for extension in extensions}


class _Entry(NamedTuple):
    value: Any
    extension: Extension | None
    code: CodeType


class Registry(Generic[_Value]):
    """Things of one kind by name. Built-in modules and installed extensions are imported when a name is not found.

    Args:
        kind: What a thing is called in messages.
        package: Where the built-in ones are. Each of its modules may register some.
        reserved: Returns the names that are taken without being registered.
        pattern: What a name looks like.

    """

    def __init__(
        self, kind: str, package: str | None, reserved: Callable[[], Collection[str]] = tuple, pattern: str = ""
    ) -> None:
        self._kind, self._package, self._reserved = kind, package, reserved
        self._pattern = re.compile(f"[a-z][a-z0-9_]*{pattern}")
        self.entries: dict[str, _Entry] = {}
        REGISTRIES.append(self)

    def add(self, name: str, make: Callable[[], _Value]) -> None:
        """Register what `make` returns. It belongs to the module that called this function's caller."""
        frame = sys._getframe(2)
        built_in = Path(frame.f_code.co_filename).is_relative_to(PACKAGE)
        extension = None if built_in else Extension.of(frame.f_globals)
        try:
            if extension:
                self._check_name(name, extension, frame.f_code)
            self.entries[name] = _Entry(make(), extension, frame.f_code)
        except InputError as error:
            owner = extension.name if extension else "edgemarl"
            raise InputError(f'{owner} cannot register the {self._kind} "{name}": {error}') from None

    def get(self, name: str) -> _Value | None:
        """Return the thing called `name`, if there is one."""
        for load in (functools.partial(self._load_built_in, name), self._load_built_in, load_installed):
            if name not in self.entries:
                load()
        return self.entries[name].value if name in self.entries else None

    def __getitem__(self, name: str) -> _Value:
        if (value := self.get(name)) is None:
            raise self.unknown(name)
        return value

    def unknown(self, name: object) -> InputError:
        """Return the error for a name that is not registered."""
        faults = " and ".join(load_installed())
        advice = f"It may belong to an extension, but {faults}" if faults else _LOADING_ADVICE
        return InputError(f"{unknown(self._kind, name, sorted([*self._reserved(), *self.all()]))} ({advice}.)")

    def built_in(self) -> dict[str, _Value]:
        """Return those that come with edgemarl. No extension is imported for this."""
        self._load_built_in()
        return {name: entry.value for name, entry in sorted(self.entries.items()) if entry.extension is None}

    def all(self) -> dict[str, _Value]:
        """Return the built-in ones, and then those of the extensions."""
        load_installed()
        return self.built_in() | {name: entry.value for name, entry in self.entries.items()}

    def extensions(self, *names: str | None) -> list[Extension]:
        """Return the extensions that brought any of these."""
        return [entry.extension for name, entry in self.entries.items() if name in names and entry.extension]

    def _load_built_in(self, only: str | None = None) -> None:
        for name in _modules_of(self._package) if self._package else ():
            if only in (None, name):
                importlib.import_module(f"{self._package}.{name}")

    def _check_name(self, name: str, extension: Extension, code: CodeType) -> None:
        if not isinstance(name, str) or not self._pattern.fullmatch(name):
            example = "my_task-v0" if self._pattern.fullmatch("a-v0") else "my_name"
            raise InputError(f'a name has small letters, digits and underscores, and looks like "{example}"')
        if name in (*self._reserved(), *self.built_in()):
            raise InputError("that name is built in; choose another")
        if (earlier := self.entries.get(name)) and (other := earlier.extension):
            # A file or a notebook's cell that is run again takes the place of what it registered before.
            copied = other.digest == extension.digest and other.module == extension.module
            same_source = other.file == extension.file or copied
            if not (same_source and code.co_name == "<module>" and code is not earlier.code):
                raise InputError(f"{other.name} has registered that name already; choose another")


REGISTRIES: list[Registry[Any]] = []
_installed: dict[str, str | None] = {}
"""What went wrong with each installed extension that was imported, if anything did."""


def load_installed() -> list[str]:
    """Import the installed extensions, once, and return their faults. A broken one registers nothing."""
    for point in _entry_points():
        if point.value not in _installed:
            _installed[point.value], before = None, [dict(registry.entries) for registry in REGISTRIES]
            try:
                importlib.import_module(point.module)
            except (Exception, SystemExit) as error:
                for registry, known in zip(REGISTRIES, before, strict=False):
                    built_in = {name: entry for name, entry in registry.entries.items() if not entry.extension}
                    registry.entries = built_in | known
                _installed[point.value] = f"importing {point.module} failed: {users_fault(error)}"
                warnings.warn(f'the extension "{point.name}" is left out, as {_installed[point.value]}', stacklevel=1)
    return list(filter(None, _installed.values()))


@functools.cache
def _entry_points() -> importlib.metadata.EntryPoints:
    return importlib.metadata.entry_points(group=ENTRY_POINTS)


@functools.cache
def _modules_of(package: str) -> list[str]:
    return [module.name for module in pkgutil.iter_modules(importlib.import_module(package).__path__)]
