"""Tells the policies that this user's studies saved from those that came in someone else's folder.

A saved policy is code, so a study loads only its own. Each leaves an empty file in the user's cache, named after its
digest. Without that file, the policy is trained again.
"""

import contextlib
from pathlib import Path

from edgemarl.data.digests import digest_of
from edgemarl.errors import InputError
from edgemarl.files import cache_folder, write_atomically


def mark_own(archive: Path) -> None:
    """Record that this user's study wrote `archive`, if it exists and the cache can be written."""
    with contextlib.suppress(InputError):
        write_atomically(_receipt(archive), "", overwrite=True)


def is_own(archive: Path) -> bool:
    """Tell whether `archive` exists, and is one that `mark_own` was given."""
    return archive.is_file() and _receipt(archive).exists()


def _receipt(archive: Path) -> Path:
    return cache_folder() / "own-policies" / digest_of(archive)
