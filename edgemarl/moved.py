"""Finds the classes that earlier releases stored under other names.

SB3 archives and checkpoints are pickles, which name a class by its module. SB3 imports that module, so a module that
is gone is served from the table here. A class that was renamed inside its module is found by `present_name`.
"""

import importlib.abc
import io
import pickle
import pkgutil
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# For each former module of edgemarl, where its classes are now.
_MOVED = {
    "algorithms.common.acting": {"_Shared": "training.acting:_Shared"},
    "algorithms.common.candidates": {"Candidates": "algorithms.common.selection.candidates:Candidates"},
    "algorithms.common.per_server_dqn": {
        "ServerReplayBuffer": "algorithms.common.placement.per_server_dqn:ServerReplayBuffer"
    },
    "algorithms.common.road": {"Road": "algorithms.common.vehicular.spec:VehicularSpec"},
    "algorithms.common.stacked": {"StackedNetwork": "algorithms.common.placement.stacked:StackedNetwork"},
    "harness": {},
    "harness.results": {
        "Anchors": "scoring.results:ReferenceScores",
        "Metric": "scoring.results:Metric",
        "Result": "scoring.results:Result",
    },
    "harness.session": {"Session": "training.session:Session"},
}
# The same for modules that still exist. Only checkpoints hold these classes.
_RENAMED = {
    "algorithms.filewise.placement": {"ServerTeacher": "algorithms.filewise.placement:ServerTargetGenerator"},
    "algorithms.filewise.selection": {"ServerTeacher": "algorithms.filewise.selection:ServerTargetGenerator"},
    "algorithms.filewise.transient": {"RouterTeacher": "algorithms.filewise.transient:RouterTargetGenerator"},
    "algorithms.filewise.vehicular": {
        "RSUTeacher": "algorithms.filewise.vehicular:RSUTargetGenerator",
        "VehicleTeacher": "algorithms.filewise.vehicular:VehicleTargetGenerator",
    },
    "algorithms.filewise.view": {"Lessons": "algorithms.filewise.view:Samples"},
    "policies.team": {"_Seat": "policies.team:_AgentRunner"},
    "registry": {"Training": "registry:TrainingBudget"},
    "sim.placement.demand": {
        "Chains": "sim.placement.synthetic:Chains",
        "Model": "sim.placement.synthetic:Model",
        "RecordedDemand": "sim.placement.replay:RecordedDemand",
        "SyntheticDemand": "sim.placement.synthetic:SyntheticDemand",
    },
}
_PREFIX = "edgemarl."


def serve_moved_modules() -> None:
    """Let the former modules be imported."""
    sys.meta_path.insert(0, _MovedModules())


def loads(content: bytes) -> Any:
    """Return the object in a pickle that this or an earlier release wrote."""
    return _Unpickler(io.BytesIO(content)).load()


def present_name(module: str, name: str) -> tuple[str, str]:
    """Return the module and the name that a class has now."""
    place = (_in_table(_MOVED, module) or _in_table(_RENAMED, module) or {}).get(name)
    if place is None:
        return module, name
    module, _, name = place.partition(":")
    return _PREFIX + module, name


def _in_table(table: dict[str, dict[str, str]], module: str) -> dict[str, str] | None:
    return table.get(module.removeprefix(_PREFIX)) if module.startswith(_PREFIX) else None


class _MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return None if _in_table(_MOVED, name) is None else ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        for name, place in (_in_table(_MOVED, module.__name__) or {}).items():
            setattr(module, name, pkgutil.resolve_name(_PREFIX + place))


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return super().find_class(*present_name(module, name))
