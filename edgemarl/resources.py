"""Finds the data that ships with the package."""

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).parent


def shipped(folder: Literal["tasks", "baselines", "leaderboard"]) -> Path:
    """Return a data folder: inside the package when installed from a wheel, beside it in a checkout."""
    installed = _PACKAGE / "_shipped"
    return (installed if installed.is_dir() else _PACKAGE.parent) / folder
