"""Which episode follows when an environment is reset without a seed."""

import functools
import itertools
import multiprocessing
import secrets
from collections.abc import Iterator
from typing import Any

from edgemarl.core.streams import named_key


class SeedChain:
    """Derives the next episode's seed from that of the current one, if it has one.

    Libraries make parallel environments by copying one, which may have been seeded before. So each copy takes a branch
    of its own, which is the same whenever the program runs. Only the first copy in the main process keeps to the
    original's chain, so that a saved environment resumes as it would have gone on.
    """

    def __init__(self, seed: int | None) -> None:
        self._seed = seed
        self._original = secrets.token_hex(8)
        self._branch: tuple[str | int, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        number = next(_copies(self._original))
        if multiprocessing.parent_process() is not None:
            self._branch += (multiprocessing.current_process().name, number)
        elif number:
            self._branch += (number,)

    def following(self) -> int | None:
        """Return the next seed. It is not the next number, which libraries give to a neighbouring environment."""
        return None if self._seed is None else int(named_key("after", self._seed, *self._branch))


@functools.lru_cache(maxsize=1024)
def _copies(original: str) -> Iterator[int]:
    return itertools.count()
