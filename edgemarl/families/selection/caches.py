"""One episode's caches, as linked lists over a shared pool of records.

Each copy is in its server's ring, next victim first, and in its file's list of copies. So memory follows the copies and
the files, and never servers times files.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import lean_kernel
from edgemarl.families.selection.state import NONE


@lean_kernel
def holds(copies: NDArray[Any], first_copy: NDArray[np.uint32], server: int, file: int) -> bool:
    """Return whether `server` holds `file`."""
    copy = first_copy[file]
    while copy and copies[copy].server != server:
        copy = copies[copy].sibling
    return copy != 0


@lean_kernel
def nearest_copy(copies: NDArray[Any], first_copy: NDArray[np.uint32], rank: NDArray[np.int64], file: int) -> int:
    """Return the copy of `file` at the server of lowest `rank`, or 0 if nobody holds it."""
    best, best_rank = 0, len(rank)
    copy = first_copy[file]
    while copy:
        if rank[copies[copy].server] < best_rank:
            best, best_rank = copy, rank[copies[copy].server]
        copy = copies[copy].sibling
    return best


@lean_kernel
def victim(copies: NDArray[Any], server: int, room: int, capacity: int, size: int) -> int:
    """Return the first copy that `server` would evict to store `size` units, or 0 if it would evict nothing."""
    return copies[server].newer if room < size <= capacity else 0


@lean_kernel
def refresh(copies: NDArray[Any], copy: int, step: int) -> None:
    """Make `copy` its server's most recently used."""
    _unlink(copies, copy)
    _link(copies, copy, step)


@lean_kernel
def move_after(copies: NDArray[Any], copy: int, before: int) -> None:
    """Put `copy` right after another record of its ring."""
    _unlink(copies, copy)
    record = copies[copy]
    record.older, record.newer = before, copies[before].newer
    copies[record.newer].older = copies[before].newer = copy


@lean_kernel
def evict_oldest(copies: NDArray[Any], first_copy: NDArray[np.uint32], episode: Any, server: int) -> int:
    """Drop `server`'s next victim, and return its size."""
    copy = copies[server].newer
    record = copies[copy]
    _unlink(copies, copy)
    before = first_copy[record.file]
    if before == copy:
        first_copy[record.file] = record.sibling
    else:
        while copies[before].sibling != copy:
            before = copies[before].sibling
        copies[before].sibling = record.sibling
    record.server, record.sibling, episode.spare = NONE, episode.spare, copy
    return record.size


@lean_kernel
def insert(
    copies: NDArray[Any], first_copy: NDArray[np.uint32], episode: Any, server: int, file: int, size: int, step: int
) -> None:
    """Add a copy of `file` to `server`, which has room for it."""
    copy = episode.spare
    if copy:
        episode.spare = copies[copy].sibling
    else:
        copy = episode.records
        episode.records += 1
    record = copies[copy]
    record.file, record.server, record.size = file, server, size
    record.sibling, first_copy[file] = first_copy[file], copy
    _link(copies, copy, step)


@lean_kernel
def _unlink(copies: NDArray[Any], copy: int) -> None:
    record = copies[copy]
    copies[record.newer].older, copies[record.older].newer = record.older, record.newer


@lean_kernel
def _link(copies: NDArray[Any], copy: int, step: int) -> None:
    record = copies[copy]
    head = copies[record.server]
    record.newer, record.older, record.last_used = record.server, head.older, step
    copies[head.older].newer = copy
    head.older = copy
