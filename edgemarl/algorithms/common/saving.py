"""Lets a policy be saved and loaded without its algorithm, as SB3's own can."""

import inspect
from typing import Any

from stable_baselines3.common.policies import BasePolicy


class SavablePolicy(BasePolicy):
    """A policy that keeps each argument of its constructor, but the schedule, in an attribute of the same name."""

    def _get_constructor_parameters(self) -> dict[str, Any]:
        names = inspect.signature(type(self)).parameters
        return {name: self._dummy_schedule if name == "lr_schedule" else getattr(self, name) for name in names}
