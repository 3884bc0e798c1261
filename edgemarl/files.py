"""Writes files so that a crash never leaves half of one."""

import os
import uuid
from pathlib import Path

from edgemarl.errors import InputError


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


def refuse_existing(path: Path) -> None:
    """Raise if `path` exists. Call it before long work whose result would have nowhere to go."""
    if path.exists():
        raise InputError(f"{path} already exists; remove it or choose another name")
