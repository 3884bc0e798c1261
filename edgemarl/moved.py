"""Finds the classes that releases 0.1 and 0.2 stored under other names.

An SB3 archive and a study's saved policy are pickles, which name a class by its module. SB3 imports that module, so a
module that is gone is served from the tables here.
"""

import functools
import importlib
import importlib.abc
import io
import pickle
import re
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

FORMER_ALGORITHMS: dict[str, type | str | None] = {"DQN": "stable_baselines3:DQN"}
"""What the settings of a stored run may name, although no method has it now."""

_FAMILY = "(placement|selection|transient|vehicular)"
# A pattern of former modules, and where their classes are now. The first that matches holds.
_MODULES = {
    r"algorithms\.common\.candidates": "algorithms.common.selection.candidates",
    r"algorithms\.common\.(per_server_dqn|stacked)": r"algorithms.common.placement.\1",
    r"algorithms\.common\.road": "algorithms.common.vehicular.spec",
    r"algorithms\.filewise\.view": "algorithms.filewise.describer",
    r"data\.(network|trace|trajectories)": "data.records",
    r"harness\.results": "scoring.results",
    r"policies\.(federation|heuristic|protocol|team|tuning)": r"core.policies.\1",
    r"policies\.(cooperative|forecasting|sharing)": r"families.placement.rules.\1",
    rf"policies\.{_FAMILY}": r"families.\1.rules",
    r"registry": "core.tasks",
    r"sim\.families": "core.family",
    r"sim\.(agents|scenario|simulator)": r"core.\1",
    r"sim\.placement\.synthetic": "demand.chain",
    r"sim\.placement\.replay": "demand.recorded",
    r"sim\.placement\.(recording|trend)": r"demand.\1",
    r"sim\.selection\.rules": "families.selection.compiled_rules",
    rf"sim\.({_FAMILY}(\.\w+)?)": r"families.\1",
    rf"views\.{_FAMILY}": r"families.\1.views",
    r"views\.(\w+)": r"core.views.\1",
    r"harness|policies|sim|views": "core",
}
# A pattern of "present module:former class", and the class's present name.
_CLASSES = {
    r"algorithms\.common\.vehicular\.spec:Road": "VehicularSpec",
    r"algorithms\.filewise\.\w+:(\w*)View": r"\1Describer",
    r"demand\.chain:SyntheticDemand": "ChainStream",
    r"demand\.(?:recorded|trend):(\w+)Demand": r"\1Stream",
    r"scoring\.results:Anchors": "ReferenceScores",
    r"scoring\.results:Metric": "MetricValues",
}
_PREFIX = "edgemarl."


def serve_moved_modules() -> None:
    """Let the former modules be imported."""
    sys.meta_path.insert(0, _MovedModules())


def loads(content: bytes) -> Any:
    """Return the object in a pickle that this or an earlier release wrote."""
    return _Unpickler(io.BytesIO(content)).load()


class _FormerTaskInfo:
    """Becomes a `TaskInfo`, with the constants that release 0.1 did not have."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__class__ = importlib.import_module("edgemarl.core.policies.protocol").TaskInfo
        later = {"mean_size": None, "fetch_price": 0.0} if state["family"] == "placement" else {}
        vars(self).update(state, constants=later | state["constants"], _variant=state["family"])


def _replaced(table: dict[str, str], text: str) -> str | None:
    return next((found.expand(new) for old, new in table.items() if (found := re.fullmatch(old, text))), None)


def _present_class(module: str, name: str) -> Any:
    if name.startswith("__"):  # Tools that inspect every loaded module ask for these.
        raise AttributeError(name)
    found = getattr(importlib.import_module(_PREFIX + module), _replaced(_CLASSES, f"{module}:{name}") or name)
    return _FormerTaskInfo if name == "TaskInfo" else found


class _MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        present = name.startswith(_PREFIX) and _replaced(_MODULES, name.removeprefix(_PREFIX))
        return ModuleSpec(name, self, loader_state=present, is_package=True) if present else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = functools.partial(_present_class, vars(module)["__spec__"].loader_state)


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        inside = module.removeprefix(_PREFIX)  # A class may have been renamed inside a module that is still there.
        if _replaced(_CLASSES, f"{inside}:{name}") and not hasattr(importlib.import_module(module), name):
            return _present_class(inside, name)
        return super().find_class(module, name)
