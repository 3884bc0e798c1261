"""Finds the data that ships with the package."""

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).parent


def shipped(folder: Literal["tasks", "baselines", "leaderboard"]) -> Path:
    """Return a data folder: inside the package when installed from a wheel, beside it in a checkout."""
    return (checkout() or _PACKAGE / "_shipped") / folder


def checkout() -> Path | None:
    """Return the repository's folder, or None if the package was installed from a wheel."""
    return None if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent
