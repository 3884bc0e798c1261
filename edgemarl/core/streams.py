"""Counter-based random numbers.

A draw is a pure function of a 64-bit key and a counter, so an episode is the same alone, in any batch, on any thread
and under any NumPy. The mixing function is SplitMix64's (Steele, Lea and Flood, 2014). Keys form a tree:
`derive(key, n)` is the key of the n-th independent stream under `key`.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import lean_kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_BITS_OF_ONE = np.float64(1).view(np.uint64)


def named_key(*names: object) -> np.uint64:
    """Return the root key that a few words and numbers stand for."""
    digest = hashlib.blake2b("/".join(map(str, names)).encode(), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest, "little"))


def episode_keys(split: str, seeds: Sequence[int]) -> NDArray[np.uint64]:
    """Return one root key for each seed. The same seed in another split is an unrelated episode."""
    return np.array([named_key("episode", split, seed) for seed in seeds], dtype=np.uint64)


@lean_kernel
def derive(key: Any, counter: int) -> Any:
    """Return 64 random bits, which also serve as the key of a further stream.

    Called from Python it returns an `int`: wrap that in `np.uint64` before passing it on as a key.
    """
    bits = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@lean_kernel
def uniform(key: Any, counter: int) -> float:
    """Return a draw from [0, 1)."""
    return float(np.int64(derive(key, counter) >> np.uint64(11))) * 2.0**-53


@lean_kernel
def below(key: Any, counter: int, limit: int) -> int:
    """Return a whole number from 0 to `limit - 1`."""
    return int(uniform(key, counter) * limit)


def uniforms(key: Any, count: int) -> NDArray[np.float64]:
    """Return the first `count` draws of a stream."""
    draws = np.empty(count)
    write_uniforms(key, draws)
    return draws


@lean_kernel
def write_uniforms(key: Any, draws: NDArray[np.float64]) -> None:
    """Fill `draws` as `uniform` would. A vector loop cannot convert 64-bit integers, so this puts the bits in place."""
    for counter in range(len(draws)):
        bits = derive(key, counter)
        from_one = np.uint64(_BITS_OF_ONE | bits >> np.uint64(12)).view(np.float64)
        draws[counter] = (from_one - 1.0) + (2.0**-53 if bits & np.uint64(2**11) else 0.0)


def permutation(key: np.uint64, stream: int, count: int) -> NDArray[np.intp]:
    """Return the numbers below `count` in a random order, drawn from one stream under `key`."""
    return np.argsort(uniforms(np.uint64(derive(key, stream)), count), kind="stable")
