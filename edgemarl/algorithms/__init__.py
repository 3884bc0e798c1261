"""The learning methods, as Stable-Baselines3 algorithms. Each folder registers its own, without importing torch."""

from typing import Any

from edgemarl.core.methods import METHODS, algorithm_class, imported
from edgemarl.errors import require_extra


def __getattr__(name: str) -> Any:
    if name == "__all__" or name[:1].isupper():  # Any other name is a module's, which may be in the midst of loading.
        own = {each.algorithm_name for each in METHODS.built_in().values() if str(each.algorithm).startswith(__name__)}
        if name == "__all__":
            return sorted([*own, "SetPolicy"])
        if name == "SetPolicy":
            require_extra("train", "stable_baselines3", name)
            return imported(f"{__name__}.common.set_policy:SetPolicy")
        if name in own:
            return algorithm_class(name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
