"""Draws Poisson requests from the means that an extension's demand model yields."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.output_checks import finite_array
from edgemarl.demand.stream import MODEL_DRAWS, NO_REQUEST, DrawnStream
from edgemarl.errors import InputError, users_fault

MOST_MEAN = 10**6
"""For one file at one server in one slot."""


class PoissonStream(DrawnStream):
    """An entry is a file at a server. The first observation shows no requests. Errors begin with `owner`."""

    def __init__(
        self, means: Callable[..., Any], owner: str, shape: tuple[int, int], slots: int, shuffle: bool, n_envs: int
    ) -> None:
        super().__init__(slots, shape[1], shuffle, n_envs)
        self._means, self._owner, self._shape = means, owner, shape
        self.servers, self._files = np.indices(shape, np.int32).reshape(2, 1, -1).repeat(n_envs, axis=1)
        self.files, self.amounts = np.full_like(self.servers, NO_REQUEST), np.zeros_like(self.servers)
        self._reset(np.zeros(n_envs, np.uint64))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_models": {}}  # A running generator cannot be copied, so the copy starts its own.

    def expected(self, episode: int) -> NDArray[np.float64]:
        return self.coming(episode, 1)[0]

    def coming(self, episode: int, slots: int) -> NDArray[np.float64]:
        """Return the means of the next slots, with the axes (slot, server, file)."""
        return self.as_numbered(np.array(self._ahead(episode, slots)[:slots]), episode)

    def _reset(self, keys: NDArray[np.uint64]) -> None:
        self._keys, self._served = keys.tolist(), [0] * len(keys)
        self._known: list[list[NDArray[np.float64]]] = [[] for _ in keys]
        self._models: dict[int, Iterator[Any]] = {}
        self.files[:] = NO_REQUEST

    def _advance(self, slot: int, first: int, stop: int) -> None:
        assert self.amounts is not None
        for episode in range(first, stop):
            means, self._served[episode] = self._ahead(episode, 1).pop(0), slot + 1
            self.amounts[episode] = np.random.default_rng([self._keys[episode], slot]).poisson(means).ravel()
            self.files[episode] = np.where(self.amounts[episode], self._files[episode], NO_REQUEST)

    def _ahead(self, episode: int, slots: int) -> list[NDArray[np.float64]]:
        """Return the list of the means that were yielded but not yet served, once it has so many."""
        known = self._known[episode]
        while len(known) < slots:
            slot = self._served[episode] + len(known)
            try:
                known.append(self._checked(self._next(episode, slot)))
            except InputError as error:
                raise InputError(f"{self._owner}: what means yields for slot {slot} {error}") from None
            except Exception as error:
                raise InputError(f"{self._owner}: means failed at slot {slot}: {users_fault(error)}") from error
        return known

    def _next(self, episode: int, slot: int) -> Any:
        if episode not in self._models:
            model = self._means(np.random.default_rng([self._keys[episode], MODEL_DRAWS]), *self._shape)
            self._models[episode] = itertools.islice(model if isinstance(model, Iterable) else (), slot, None)
        if (means := next(self._models[episode], None)) is None:
            raise InputError(f"is missing; it should yield an array for each of the {self.slots:,} slots")
        return means

    def _checked(self, given: Any) -> NDArray[np.float64]:
        means = finite_array(given, self._shape)
        if means.min() < 0 or means.max() > MOST_MEAN:
            raise InputError(f"is from {means.min():g} to {means.max():g}, but a mean is from 0 to {MOST_MEAN:,}")
        return means
