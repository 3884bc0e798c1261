"""The one way that kernels are compiled."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import models, register_model, typeof_impl

from edgemarl.resources import code_digest

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, releasing the GIL. There is no fastmath: results must repeat to the bit."""
    return _compile(function, _nrt=True)


def lean_kernel(function: _Function) -> _Function:
    """Compile a kernel that makes no new array, without counting references to the arrays that it is given.

    Those counts are atomic, and take most of the time of a short kernel that is called with many arrays.
    """
    return _compile(function, _nrt=False)


def inlined_kernel(function: _Function) -> _Function:
    """Compile a short kernel into each of its callers, so that a loop which calls it can still be vectorised."""
    return _compile(function, _nrt=False, forceinline=True)


class _Kernel(functools.partial[Any]):
    """A function in two compiled forms: Python calls the one that it wraps, and other kernels call `inner`.

    The code that unpacks Python's arguments takes longer to compile than most kernels do, and `inner` has none of it.
    """

    inner: Any


class _InnerType(types.Dispatcher):  # type: ignore[misc]
    """What a kernel is to the kernels that call it."""

    def get_call_type(self, context: Any, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        # Otherwise Numba compiles the kernel again for each constant that it is called with.
        return super().get_call_type(context, tuple(map(types.unliteral, args)), kws)


register_model(_InnerType)(models.OpaqueModel)
typeof_impl.register(_Kernel)(lambda value, context: _InnerType(value.inner))


def _follow_all_code(dispatcher: Any) -> None:
    """Make a kernel's cache go stale when any code changes that it could use.

    Numba looks only at the kernel's own file, although it compiles in the callees and constants of other files.
    """
    if not numba.config.DISABLE_JIT:
        index = dispatcher._cache._cache_file
        index._source_stamp = (index._source_stamp, code_digest("algorithms"))


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        compiled = _Kernel(numba.njit(function, nogil=True, cache=True, **options))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        compiled = _Kernel(numba.njit(function, nogil=True, **options))
    else:
        _follow_all_code(compiled.func)
    compiled.inner = numba.njit(function, no_cpython_wrapper=True, **options)
    return cast(_Function, functools.update_wrapper(compiled, function))
