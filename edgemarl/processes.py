"""Runs a module in a process of its own, which has one thread, and which ends with its parent and its children."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import IO

from edgemarl.resources import PACKAGE

_THREAD_LIMITS = ("EDGEMARL_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


class Child(subprocess.Popen[bytes]):
    """Runs `module`, which calls `serve`, with a folder as its argument. `paths` are further places to import from."""

    def __init__(
        self,
        module: str,
        folder: Path,
        output: IO[bytes] | int,
        cwd: Path | None = None,
        environment: Mapping[str, str] = os.environ,
        paths: Iterable[Path] = (),
    ) -> None:
        places = [PACKAGE.parent, *paths, *map(Path, filter(None, environment.get("PYTHONPATH", "").split(os.pathsep)))]
        changes = {"PYTHONPATH": os.pathsep.join(str(place.absolute()) for place in places), "PYTHONHASHSEED": "0"}
        for name in filter(environment.get, ("EDGEMARL_DATA", "EDGEMARL_CACHE")):
            changes[name] = os.path.abspath(os.path.expanduser(environment[name]))  # noqa: PTH100, PTH111
        super().__init__(
            [sys.executable, "-P", "-u", "-X", "faulthandler", "-m", module, folder],
            cwd=cwd,
            env={**environment, **dict.fromkeys(_THREAD_LIMITS, "1"), **changes},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )

    def stop(self) -> None:
        """End it, and whatever it has started."""
        if sys.platform != "win32":
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
        self.kill()
        self.communicate()


def serve(main: Callable[[Path], object]) -> None:
    """Call a child's `main` with its folder. Stop when standard input closes, as it does however the parent ends."""
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def end_with_parent() -> None:
        os.read(lifeline, 1)
        if sys.platform != "win32" and os.getpgrp() == os.getpid():
            os.killpg(0, signal.SIGKILL)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    main(Path(sys.argv[1]))
    sys.stdout.flush()
    os._exit(0)  # A thread that the user's code left running must not hold up the parent.
