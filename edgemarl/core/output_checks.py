"""Holds what an extension's simulator returns against what its family declares, so that a fault is named at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.agents import AgentType
from edgemarl.core.metrics import Metric, Metrics, declaration_of
from edgemarl.errors import InputError


@dataclass(frozen=True)
class OutputChecks:
    """Each method returns new arrays of the right types, or raises an error that names `owner`."""

    owner: str
    agent_types: Mapping[str, AgentType]
    episodes: int
    declared: dict[str, Metric]
    ranked: str

    def outputs(self, given: Any, method: str, parts: tuple[str, ...]) -> list[Any]:
        """Check what `_reset` or `_step` returned. `parts` names the members of that tuple."""
        if not isinstance(given, tuple) or len(given) != len(parts) or not all(isinstance(one, dict) for one in given):
            raise self._fault(f"{method} should return ({', '.join(parts)}), each as a dict by agent type")
        return [
            {name: self._part(part, table.get(name), kind, method) for name, kind in self.agent_types.items()}
            for part, table in zip(parts, given, strict=True)
        ]

    def metrics(self, given: Any) -> Metrics:
        """Check what `_metrics` returned."""
        if not isinstance(given, dict) or self.ranked not in given:
            raise self._fault(f'_metrics should return a dict that has the ranked metric, "{self.ranked}"')
        for name in (name for name in given if not declaration_of(name, self.declared)):
            raise self._fault(f'_metrics gave "{name}", which is not among the metrics that it registered')
        return {name: self._array(given[name], (self.episodes,), np.float64, f'the metric "{name}"') for name in given}

    def _part(self, part: str, given: Any, kind: AgentType, method: str) -> Any:
        rows, subject = (self.episodes, kind.count), f'{part}["{kind.name}"] of {method}'
        if part == "info":
            arrays = {key: np.asarray(value) for key, value in (given or {}).items()}
            return {
                key: self._array(array, (*rows, *array.shape[2:]), array.dtype, f'"{key}" in {subject}')
                for key, array in arrays.items()
            }
        if given is None:
            raise self._fault(f"{subject} is missing")
        if part == "rewards":
            return self._array(given, rows, np.float64, subject)
        return self._array(given, (*rows, kind.observation_size), np.float32, subject)

    def _array(self, given: Any, shape: tuple[int, ...], dtype: Any, subject: str) -> NDArray[Any]:
        try:
            return finite_array(given, shape, dtype)
        except InputError as error:
            raise self._fault(f"{subject} {error}") from None

    def _fault(self, text: str) -> InputError:
        return InputError(f"{self.owner}: {text}")


def finite_array(given: Any, shape: tuple[int, ...], dtype: Any = np.float64) -> NDArray[Any]:
    """Return a copy of an array, or raise with the end of a sentence that says what is wrong with it."""
    try:
        array = np.array(given, dtype, order="C")
        finite = np.isfinite(array).all()
    except (TypeError, ValueError):
        raise InputError(f"is not an array of numbers: {given!r:.60}") from None
    if array.shape != shape:
        raise InputError(f"has shape {array.shape}, but it should have shape {shape}")
    if not finite:
        raise InputError(f"holds {'NaN' if np.isnan(array).any() else 'infinity'}")
    return array
