"""Finds the data that ships with the package, and hashes its code."""

import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

PACKAGE = Path(__file__).parent


def shipped(folder: Literal["tasks", "baselines", "leaderboard"]) -> Path:
    """Return a data folder: inside the package when installed from a wheel, beside it in a checkout."""
    return (checkout() or PACKAGE / "_shipped") / folder


@functools.cache
def code_digest(*parts: str) -> str:
    """Return a hash of the code that simulates, and of these further folders. The first call's answer stands."""
    folders = (PACKAGE / part for part in ("core", "data", "demand", "envs", "families", "scoring", *parts))
    return digest_of_code(
        [*PACKAGE.glob("[!.]*.py"), *(file for folder in folders for file in folder.rglob("[!.]*.py"))]
    )


def digest_of_code(files: Iterable[Path]) -> str:
    """Return a hash of some source files, wherever they lie."""
    return hashlib.sha256(b"\0".join(sorted(file.read_bytes() for file in files))).hexdigest()[:16]


def checkout() -> Path | None:
    """Return the repository's folder, or None if the package was installed from a wheel."""
    return None if (PACKAGE / "_shipped").is_dir() else PACKAGE.parent
