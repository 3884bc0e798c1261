"""Keeps each server's ring in the order of LFU eviction: by the uses of a copy, and among equals by its last use.

An episode's `tally` holds the uses of each record. After those, for each server and number of uses, it holds the
newest copy that has so many, or 0. So a copy finds its place in the ring without a search.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import lean_kernel
from edgemarl.families.selection.caches import move_after
from edgemarl.families.selection.state import MOST_USES


@lean_kernel
def count_first_use(copies: NDArray[Any], tally: NDArray[np.int32], copy: int) -> None:
    """Put a new copy after the others that were used once."""
    _place(copies, tally, copy, 1, copies[copy].server)


@lean_kernel
def count_use(copies: NDArray[Any], tally: NDArray[np.int32], copy: int) -> None:
    """Put a copy that has just served a request after the others that were used as often."""
    last_equal = tally[_newest(copies, copy, tally[copy])]
    forget(copies, tally, copy)
    _place(copies, tally, copy, min(tally[copy] + 1, MOST_USES), last_equal)


@lean_kernel
def forget(copies: NDArray[Any], tally: NDArray[np.int32], copy: int) -> None:
    """Take a copy out of those with its number of uses."""
    newest, older = _newest(copies, copy, tally[copy]), copies[copy].older
    if tally[newest] == copy:
        tally[newest] = older if tally[older] == tally[copy] else 0


@lean_kernel
def _place(copies: NDArray[Any], tally: NDArray[np.int32], copy: int, uses: int, last_with_fewer: int) -> None:
    newest = _newest(copies, copy, uses)
    before = tally[newest] if tally[newest] else last_with_fewer
    if before != copy:
        move_after(copies, copy, before)
    tally[copy], tally[newest] = uses, copy


@lean_kernel
def _newest(copies: NDArray[Any], copy: int, uses: int) -> int:
    return len(copies) + copies[copy].server * MOST_USES + uses - 1
