"""Notes what a job does that its key cannot show: the files that a user's code opens, and the warnings."""

import ast
import contextlib
import hashlib
import os
import site
import sys
import sysconfig
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edgemarl.errors import shortened
from edgemarl.files import cache_folder, write_atomically
from edgemarl.resources import PACKAGE, shipped
from edgemarl.studies.jobs import NOTES, Job, Notes, read_notes

_MOST_WARNINGS = 20
_SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share")
_COMPILED = (".pyc", ".nbi", ".nbc")


class NoteTaker:
    """Follows this process until it ends. It goes on from the notes of the attempt that trained the job's model."""

    def __init__(self, job: Job, folder: Path) -> None:
        self._folder, earlier = folder, read_notes(folder)
        self._opened, self._warnings = dict(earlier.opened), list(earlier.warnings)
        self._passed_over = {os.path.realpath(name) for name in job.inputs}
        self._ignored = _prefixes(folder, PACKAGE, shipped("tasks"), shipped("baselines"), cache_folder(), *_SYSTEM)
        self._libraries = _prefixes(sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
        self._times: dict[str, int] = {}
        self._show, warnings.showwarning = warnings.showwarning, self._on_warning
        if any(name.endswith((".py", ".zip")) for name in job.inputs):
            sys.addaudithook(self._on_event)
            for path in _written_out(job):
                self._note_unless_written(path)

    def save(self) -> Notes:
        """Store the notes so far, and return them."""
        for module in list(sys.modules.values()):
            if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str) and os.path.isabs(file):  # noqa: PTH117
                self._note(file, is_code=True)
        for name, time in self._times.items():
            if _written_at(name) != time:
                self._opened.pop(name, None)
        notes = Notes(opened=self._opened, warnings=self._warnings)
        write_atomically(self._folder / NOTES, notes.to_json(), overwrite=True)
        return notes

    def _on_warning(self, message: Warning | str, *more: Any, **named: Any) -> None:
        self._show(message, *more, **named)
        text = _valid(" ".join(str(message).split()))
        text = shortened(text) if len(text) > 1000 else text
        if text not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
            self._warnings.append(text)

    def _on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or isinstance(arguments[0], int):
            return
        name = os.fsdecode(arguments[0])
        if arguments[2] & (os.O_WRONLY | os.O_TRUNC | os.O_APPEND):  # An output, such as a log, is no input.
            self._passed_over.add(os.path.realpath(name))
            self._opened.pop(os.path.abspath(name), None)  # noqa: PTH100
        elif arguments[2] & os.O_RDWR:
            self._note_unless_written(name)
        elif not name.endswith(_COMPILED):
            self._note(name, is_code=name.endswith(".py") or ".dist-info" in name or ".egg-info" in name)

    def _note_unless_written(self, name: str) -> None:
        """Note a file that may be an input or an output. It is an output if the job changes it."""
        self._note(name)
        if (path := os.path.abspath(name)) in self._opened:  # noqa: PTH100
            self._times.setdefault(path, _written_at(path))

    def _note(self, name: str, is_code: bool = False) -> None:
        path = os.path.abspath(name)  # noqa: PTH100 (a link is kept, since it may be pointed elsewhere)
        if is_code and path.startswith(self._libraries):
            return
        real = os.path.realpath(path)
        if real in self._passed_over or real.startswith(self._ignored) or _valid(path) != path:
            return
        self._passed_over.add(real)  # First, since hashing opens the file again.
        with contextlib.suppress(OSError):
            if Path(path).is_file():
                with Path(path).open("rb") as file:
                    self._opened[path] = hashlib.file_digest(file, "sha256").hexdigest()


def _written_at(name: str) -> int:
    return Path(name).stat().st_mtime_ns if Path(name).exists() else 0


def _prefixes(*folders: Path | str) -> tuple[str, ...]:
    return tuple(f"{form(folder)}{os.sep}" for folder in folders for form in (os.path.abspath, os.path.realpath))


def _valid(text: str) -> str:
    return text.encode(errors="replace").decode()


def _written_out(job: Job) -> Iterator[str]:
    """Yield the absolute paths that the user's code or arguments spell out, whole or as a folder and a name.

    A compiled library, such as safetensors, opens its files without Python's knowledge.
    """
    called = job.function or job.online
    sources = [Path(name).read_bytes() for name in job.inputs if name.endswith(".py")]
    sources.append(repr(called and called.arguments).encode())
    nodes = (node for text in sources for node in ast.walk(ast.parse(text)))
    texts = {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
    texts = {os.path.expanduser(text) for text in texts if text.isprintable()}  # noqa: PTH111 (it never raises)
    for start in filter(os.path.isabs, texts):
        yield start
        if os.path.isdir(start):  # noqa: PTH112
            yield from (f"{start}{os.sep}{text}" for text in texts)
