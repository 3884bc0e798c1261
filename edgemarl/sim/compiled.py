"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, releasing the GIL. There is no fastmath: results must repeat to the bit.

    The cache on disk follows a kernel's own file only. After editing a kernel that other files call, run `make clean`.
    """
    try:
        return cast(_Function, numba.njit(function, nogil=True, cache=True, error_model="numpy"))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(_Function, numba.njit(function, nogil=True, error_model="numpy"))
