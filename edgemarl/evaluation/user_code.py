"""Runs a user's Python file, so that it repeats, and so that its classes can be saved and sent to other processes."""

import importlib.abc
import importlib.util
import os
import random
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from edgemarl.core.registry import Extension
from edgemarl.errors import InputError, users_fault
from edgemarl.evaluation.naming import PythonName
from edgemarl.files import user_path

# A user's file is a submodule of this module, with its path in its name. So it cannot take the place of an installed
# module or of another user's file, and a spawned process finds it: importing it imports this module first.
__path__: list[str] = []
_PREFIX = f"{__name__}.at_"
_folders: list[str] = []
"""The users' folders that this module has put on `sys.path`."""
loading_plugins: list[str] = []


def from_python_file(python: PythonName, usual: str, for_saving: bool = False) -> Any:
    """Run a user's Python file, and return the function that `python` names, or else the `usual` one.

    `for_saving` is for a process that belongs to this file alone. What the file saves will then load elsewhere: it is
    imported under its own name if that is free, and cloudpickle, which SB3 uses, stores its classes with their code.
    """
    path, name = user_path(python.file), python.function or usual
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    module = _run(path.resolve(), for_saving)
    if not hasattr(module, name):
        defined = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise InputError(f"{path} does not define {name}; it defines {', '.join(defined) or 'no function or class'}")
    return getattr(module, name)


def load_plugin(plugin: str, for_saving: bool = False) -> Extension:
    """Run "file.py", or import a module by its name, so that it registers what it brings."""
    if (is_file := plugin.endswith(".py")) and not user_path(plugin).is_file():
        raise InputError(f"there is no plugin {plugin}: no such file")
    loading_plugins.append(plugin)
    try:
        module = _run(user_path(plugin).resolve(), for_saving) if is_file else importlib.import_module(plugin)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"importing the plugin {plugin} failed: {users_fault(error)}") from error
    finally:
        loading_plugins.pop()
    return Extension.of(vars(module))


def seed_global_generators(seed: int = 0) -> None:
    """Let a user's code repeat even if it draws from these rather than from `task.rng`."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)
        torch.set_num_threads(1)  # Sums depend on the thread count.


def _run(path: Path, for_saving: bool) -> ModuleType:
    _import_from(path.parent)
    name = _PREFIX + bytes(path).hex()
    if for_saving:
        beside = _modules_in(path.parent)
        name = path.stem if path.stem in beside else name
        _pickle_by_value([name, *beside])
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        cause = error if isinstance(error, InputError) else users_fault(error)
        raise InputError(f"running {path.name} failed: {cause}") from error
    return module


def _import_from(folder: Path) -> None:
    """Let a file import those beside it, as a script can, and not their namesakes beside an earlier user's file."""
    if str(folder) in sys.path and str(folder) not in _folders:
        return
    others = [other for other in _folders if other != str(folder)]
    for name, module in list(sys.modules.items()) if others else ():
        package = name.partition(".")[0]
        file = str(getattr(module, "__dict__", {}).get("__file__"))
        places = tuple(f"{other}{os.sep}{package}{end}" for other in others for end in (".py", os.sep))
        if package != "edgemarl" and file.startswith(places) and PathFinder.find_spec(package, [str(folder)]):
            del sys.modules[name]
    _folders[:] = [str(folder), *others]
    sys.path[:] = [*(entry for entry in sys.path if entry not in _folders), *_folders]


def _modules_in(folder: Path) -> list[str]:
    """Return the names under which `import` would find something in `folder`."""
    names = {path.name.removesuffix(".py") for path in folder.iterdir() if path.suffix == ".py" or path.is_dir()}
    specs = [importlib.util.find_spec(name) for name in sorted(names - sys.modules.keys()) if "." not in name]
    return [
        spec.name
        for spec in specs
        if spec
        and any(Path(place).parent == folder for place in spec.submodule_search_locations or [spec.origin or ""])
    ]


def _pickle_by_value(names: Sequence[str]) -> None:
    for name in names:
        # cloudpickle keeps only the name, but asks for a module that is imported already.
        sys.modules[name] = ModuleType(name)
        cloudpickle.register_pickle_by_value(sys.modules[name])
        del sys.modules[name]


class _UsersFiles(importlib.abc.MetaPathFinder):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        return importlib.util.spec_from_file_location(name, os.fsdecode(bytes.fromhex(name.removeprefix(_PREFIX))))


sys.meta_path.append(_UsersFiles())
