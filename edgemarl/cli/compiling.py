"""What a command does while kernels are compiled."""

import gc
import sys
from contextlib import AbstractContextManager

from numba.core import event

from edgemarl.cli.output import note

_NOTICE = "edgemarl: compiling code for this computer. That takes a few seconds, and later runs reuse it."


class _CompilationListener(event.Listener):  # type: ignore[misc]
    """Tells a terminal once why it waits, and pauses the garbage collector, which only slows the compiler."""

    def __init__(self) -> None:
        self._told = not sys.stderr.isatty()
        self._collecting: list[bool] = []

    def on_start(self, started: event.Event) -> None:
        if not self._told and started.data["dispatcher"].py_func.__module__.startswith("edgemarl."):
            self._told = True
            note(_NOTICE)
        self._collecting.append(gc.isenabled())
        gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if self._collecting.pop():
            gc.enable()


def watching_compilation() -> AbstractContextManager[None]:
    """Watch for kernels that are not in the cache on disk."""
    return event.install_listener("numba:compile", _CompilationListener())
