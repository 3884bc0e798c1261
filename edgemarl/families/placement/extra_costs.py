"""The base of the placement variants that add a cost."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgemarl.core.output_checks import finite_array
from edgemarl.core.simulator import ratio
from edgemarl.extend import ByType, Info, InputError, Metrics
from edgemarl.families.placement.simulator import PlacementSimulator


class ExtraCostSimulator(PlacementSimulator):
    """Adds the costs that `extra_costs` returns to the rewards and to `cost`, and reports each as a metric."""

    @abstractmethod
    def extra_costs(self, requests: NDArray[Any], held: NDArray[Any], fetched: NDArray[Any]) -> Mapping[str, ArrayLike]:
        """Return each server's further costs in the slot just served, by name, with the axes (episode, server).

        Args:
            requests: The slot's request counts. Each argument has the axes (episode, server, file).
            held: 1 for the files that a server held in the slot, and otherwise 0.
            fetched: 1 for those of them that it did not hold in the slot before. Caches start empty.

        """

    def _reset(self, keys: NDArray[np.uint64]) -> tuple[ByType, Info]:
        self._extra_totals: Metrics = {}
        return super()._reset(keys)

    def _step(self, actions: ByType) -> tuple[ByType, ByType, Info]:
        before = self.caches.held.copy()
        observations, rewards, info = super()._step(actions)
        seen, layout = observations["server"], self.agent_types["server"].layout
        requests, held = (seen[..., layout[part]].astype(np.float64) for part in ("requests", "cached"))
        is_scored = self.steps_done >= self.scenario.unscored_slots
        for name, given in self.extra_costs(requests, held, held * (before == 0)).items():
            try:
                costs = finite_array(given, held.shape[:2])
            except InputError as error:
                owner = self.checks.owner if self.checks else type(self).__name__
                raise InputError(f'{owner}: "{name}" of extra_costs {error}') from None
            rewards["server"] -= costs
            self._extra_totals[name] = self._extra_totals.get(name, 0.0) + is_scored * costs.sum(axis=1)
        return observations, rewards, info

    def _metrics(self) -> Metrics:
        metrics = super()._metrics()
        per = self._cost_units(metrics["requests"])
        extra = {name: ratio(total, per) for name, total in self._extra_totals.items()}
        # An extra cost may have the name of one of the family's, such as `fetch_cost`, and then adds to it.
        added = {name: metrics.get(name, 0.0) + cost for name, cost in extra.items()}
        return metrics | added | {"cost": sum(extra.values(), metrics["cost"])}
