"""Reads the numbers in a pickle that may have come from anyone. Nothing that the pickle names is imported or called."""

import io
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


class StandIn:
    """Takes the place of an object, and has its attributes. A state that is not a dict is kept as `state`."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __call__(self, *arguments: Any) -> "StandIn":
        return StandIn()

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state if isinstance(state, dict) else {"state": state})


def read_inertly(content: bytes, builders: Mapping[str, Any] | None = None) -> Any:
    """Return a pickle's content, with arrays of numbers as they were and a `StandIn` for each other object.

    `builders` take the place of further functions and classes, by their names without the module.
    """

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            return {**_BUILDERS, **(builders or {})}.get(name) or type(name, (StandIn,), {})

    return Unpickler(io.BytesIO(content)).load()


def _numbers(content: bytes, dtype: StandIn, shape: Any = (), order: Any = "C", axes: Any = None) -> NDArray[Any]:
    """Return an array. One of records or of objects is left empty."""
    if (code := dtype.arguments[0])[0] not in "biuf":
        return np.empty(0)
    array = np.frombuffer(content, code).copy()
    return array.reshape(shape, order=order) if axes is None else array.reshape(shape).transpose(axes)


class _Array(np.ndarray[Any, Any]):
    def __setstate__(self, state: Any) -> None:
        _, shape, dtype, by_columns, content = state
        array = _numbers(content, dtype, shape, "F" if by_columns else "C")
        super().__setstate__(array.__reduce__()[2])  # type: ignore[arg-type]


_BUILDERS = {
    "scalar": lambda dtype, content: _numbers(content, dtype)[()],
    "_reconstruct": lambda *_: _Array(0),
    "_frombuffer": _numbers,
}
