"""Gives ids consecutive numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import lean_kernel

# Multiplying by this odd number spreads ids that lie close together over a word's upper bits.
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


def by_first_appearance(ids: NDArray[np.integer[Any]]) -> NDArray[np.int32]:
    """Return whole-numbered ids as numbers from 0, in the order in which they first appear."""
    bits = (len(ids) + len(ids) // 4 + 1).bit_length()
    numbers, known = np.empty(len(ids), np.int32), np.empty(len(ids) + 1, ids.dtype)
    _number(np.require(ids, requirements=["C", "A", "W"]), np.zeros(2**bits, np.uint32), 64 - bits, known, numbers)
    return numbers


@lean_kernel
def _number(
    ids: NDArray[Any], table: NDArray[np.uint32], shift: int, known: NDArray[Any], numbers: NDArray[np.int32]
) -> None:
    """Look each id up in a hash table with linear probing, which holds the ids' places in `known`, from 1."""
    count = 0
    for row in range(len(ids)):
        place = np.int64(np.uint64(ids[row]) * _SPREAD >> np.uint64(shift))
        while table[place] and known[table[place]] != ids[row]:
            place = (place + 1) & (len(table) - 1)
        if not table[place]:
            count += 1
            table[place], known[count] = count, ids[row]
        numbers[row] = table[place] - 1
