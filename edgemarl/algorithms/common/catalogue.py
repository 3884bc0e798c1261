"""The algorithms that settings may name. A run folder can choose among these, and can import nothing else."""

import ast
import importlib
from pathlib import Path
from typing import Any

from edgemarl.errors import require_extra, unknown

OWN = {
    node.names[0].name: node.module
    for node in ast.parse((Path(__file__).parents[1] / "__init__.pyi").read_bytes()).body
    if isinstance(node, ast.ImportFrom) and node.module
}
"""The module of each class in `edgemarl.algorithms`. Importing them to find out would load torch."""

_STOCK = {
    **dict.fromkeys(("DQN", "PPO", "SAC", "TD3"), "stable_baselines3"),
    **dict.fromkeys(("MaskablePPO", "RecurrentPPO"), "sb3_contrib"),
}


def algorithm_class(name: str) -> Any:
    """Return the SB3 algorithm class called `name`."""
    modules = _STOCK | OWN
    if name not in modules:
        raise unknown("algorithm", name, modules)
    require_extra("train", _STOCK.get(name, "stable_baselines3"), name)
    return getattr(importlib.import_module(modules[name]), name)
