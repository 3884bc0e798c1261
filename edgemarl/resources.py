"""Finds the data that ships with the package, and hashes its code."""

import functools
import hashlib
from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).parent


def shipped(folder: Literal["tasks", "baselines", "leaderboard"]) -> Path:
    """Return a data folder: inside the package when installed from a wheel, beside it in a checkout."""
    return (checkout() or _PACKAGE / "_shipped") / folder


@functools.cache
def code_digest(*without: str) -> str:
    """Return a hash of the package's code, but for some of its folders. The first call's answer stands."""
    files = (path for path in sorted(_PACKAGE.rglob("[!.]*.py")) if path.relative_to(_PACKAGE).parts[0] not in without)
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


def checkout() -> Path | None:
    """Return the repository's folder, or None if the package was installed from a wheel."""
    return None if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent
