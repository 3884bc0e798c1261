"""The learning methods, as Stable-Baselines3 algorithms. Each class is loaded when it is first asked for."""

from typing import Any

from edgemarl.algorithms.common.catalogue import OWN, algorithm_class

__all__ = sorted(OWN)


def __getattr__(name: str) -> Any:
    if name not in OWN:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return algorithm_class(name)
