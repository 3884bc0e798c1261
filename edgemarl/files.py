"""Paths that users give, and writing so that neither a crash nor a second process leaves half of a file."""

import contextlib
import itertools
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path

import platformdirs

from edgemarl.errors import InputError, shortened

WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
"""Matches the names that no file can have on Windows."""
BACKSLASH_ADVICE = "Between double quotes a backslash starts an escape, so write a Windows path in single quotes"


def user_path(name: str | Path) -> Path:
    """Return a user's path with `~` expanded, or raise if the system cannot even look for it."""
    if re.search(r"[\b\t\n\f\r]", str(name)) and not os.path.lexists(name):  # As TOML reads "data\new.csv".
        raise InputError(f"{shortened(name)!r} has a control character. {BACKSLASH_ADVICE}")
    try:
        path = Path(name).expanduser()
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            path.stat()
    except RuntimeError:
        return Path(name)  # As in a shell, "~word" is a plain name if no user is called that.
    except (OSError, ValueError) as error:
        raise InputError(f"{shortened(name)!r} cannot be a path: {getattr(error, 'strerror', error)}") from None
    return path


def cache_folder() -> Path:
    """Return the folder for what can be downloaded or measured again. It may not exist yet."""
    chosen = os.environ.get("EDGEMARL_CACHE")
    return user_path(chosen) if chosen else platformdirs.user_cache_path("edgemarl")


def write_atomically(path: Path, content: str | bytes, *, overwrite: bool = False) -> None:
    """Write `content` to `path`, whole or not at all. An existing file is replaced only if `overwrite` is set."""
    if not overwrite:
        refuse_existing(path)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def set_aside(path: Path) -> Path:
    """Give a file or folder a free name such as "table.old-1.tex", and return that."""
    names = (path.with_name(f"{path.stem}.old-{number}{path.suffix}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))


def refuse_existing(path: Path) -> None:
    """Raise if `path` exists. Call it before long work whose result would have nowhere to go."""
    if path.exists():
        raise InputError(f"{path} already exists; remove it or choose another name")


def is_free(folder: Path) -> bool:
    """Tell whether `folder` is new, or is a folder with only hidden files."""
    return not folder.exists() or (folder.is_dir() and all(path.name.startswith(".") for path in folder.iterdir()))


@contextlib.contextmanager
def locked(folder: Path, activity: str) -> Iterator[None]:
    """Make `folder` if need be, and keep other processes from the same activity in it."""
    from filelock import FileLock, Timeout  # It loads asyncio, which slows start-up.

    path = folder / ".lock"
    lock = FileLock(path, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"another process is {activity} in {folder}") from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()
    path.unlink(missing_ok=True)
