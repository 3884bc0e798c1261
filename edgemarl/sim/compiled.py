"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, releasing the GIL. There is no fastmath: results must repeat to the bit.

    The cache on disk follows a kernel's own file only. After editing a kernel that other files call, run `make clean`.
    """
    return _compile(function)


def lean_kernel(function: _Function) -> _Function:
    """Compile a kernel that makes no new array, without counting references to the arrays that it is given.

    Those counts are atomic, and take most of the time of a short kernel that is called with many arrays.
    """
    return _compile(function, _nrt=False)


def inlined_kernel(function: _Function) -> _Function:
    """Compile a short kernel into each of its callers, so that a loop which calls it can still be vectorised."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(_Function, numba.njit(function, **options))
