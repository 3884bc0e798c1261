"""Hashes of users' files and folders."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from edgemarl.data.text import open_file
from edgemarl.files import user_path


def digest_of(path: Path | str) -> str:
    """Return the SHA-256 of a file."""
    with open_file(user_path(path)) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sha256(path: Path, files: Sequence[Path]) -> str:
    """Return the digest of a file, or for a folder the digest of its files' digests and names."""
    if path in files:
        return digest_of(path)
    listing = "".join(f"{digest_of(file)}  {file.relative_to(path).as_posix()}\n" for file in files)
    return hashlib.sha256(listing.encode(errors="replace")).hexdigest()


def files_under(name: Path | str) -> list[Path]:
    """Return a file, or all that a folder holds but for hidden files and Python's caches."""
    path = user_path(name)
    if not path.is_dir():
        return [path]
    return [
        file
        for file in sorted(path.rglob("*"))
        if file.is_file() and not any(part.startswith((".", "__pycache__")) for part in file.relative_to(path).parts)
    ]
