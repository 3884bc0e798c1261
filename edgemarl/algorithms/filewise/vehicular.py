"""`filewise` for RSUs and vehicles: each file is scored by what holding it saves for each MB."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.algorithms.filewise.describer import Describer, Floats, Memory, Samples, TargetGenerator, stacked
from edgemarl.algorithms.filewise.scorer import Scorer
from edgemarl.envs.vector import EdgeVecEnv
from edgemarl.extend import TaskInfo
from edgemarl.families.common.means import means_before
from edgemarl.families.vehicular.simulator import VehicularSimulator
from edgemarl.families.vehicular.world import BASE

# How far from a region's edge, as a share of its half-width, a predicted position is still in doubt.
_DOUBT = 0.08
# What a vehicle's request counts, beside the one before it.
_DISCOUNT = 0.8
_SLOTS_IN_SIGHT = 2.5


def _file_facts(view: Describer) -> list[Any]:
    sizes = view.constants["sizes_mb"]
    return [view.scorer.popularity(), np.log(sizes / sizes.mean()), np.linspace(-1, 1, len(sizes))]


class RSUDescriber(Describer):
    """Describes a file by the vehicles that are, or will be, in the region: their downloads and last requests."""

    inputs = 22
    positive = True

    def __init__(self, task: TaskInfo, agents: Sequence[str], scorer: Scorer) -> None:
        super().__init__(task, agents, scorer)
        self._half_region = 0.5 / np.array(self.constants["grid"], np.float32)

    def describe(self, observation: Floats, memory: Memory) -> Floats:
        listed, remaining, on_base, due, request, cached, offsets = (
            observation[:, self.layout[f"vehicle_{part}"]]
            for part in ("listed", "remaining", "on_base", "due", "request", "cached", "offsets")
        )
        request, lacks = request.reshape(*listed.shape, -1), 1 - cached.reshape(*listed.shape, -1)
        trail = offsets.reshape(*listed.shape, -1, 2) / self._half_region
        # Where each vehicle is now, and after one and two more slots at its velocity.
        ahead = trail[:, :, 0] + np.arange(3)[:, None, None, None] * (trail[:, :, 0] - trail[:, :, 1])
        margin = 1 - np.abs(ahead).max(axis=3)
        now = listed * (margin[0] >= 0)
        soon, later = listed * np.clip(0.5 + margin[1:] / (2 * _DOUBT), 0, 1)
        movable = remaining * (1 - on_base * now)
        under_way = np.stack([movable * soon, movable * now, remaining * (1 - now) * later], axis=1) @ request
        idle = 1 - request.sum(axis=2, keepdims=True)
        groups = np.stack([due * soon, due * now, (1 - due) * later], axis=1)
        wishes = [groups @ (lacks * wish) for wish in (idle * 0.1, *means_before(request, (2, 5, 10)))]
        demand = np.concatenate([under_way, *wishes], axis=1).swapaxes(0, 1)
        own = [observation[:, self.layout["cached"]], observation[:, self.layout["requests"]]]
        traffic = [each.sum(axis=1, keepdims=True) / 5 for each in (due * soon, now)]
        return stacked([*np.log1p(20 * demand.clip(0)), *own, *traffic, *_file_facts(self)], own[0].shape)

    def decide(self, savings: Floats, observation: Floats) -> NDArray[Any]:
        gains = savings - self.constants["fill_price"] * (1 - observation[:, self.layout["cached"]])
        return gains / (1 + np.abs(gains).max(axis=1, keepdims=True))


class RSUTargetGenerator(TargetGenerator):
    """Counts the downloads that an RSU could have taken from the base station, and the refill that keeping spared."""

    def __init__(self, view: RSUDescriber, env: EdgeVecEnv, count: int, rng: np.random.Generator) -> None:
        super().__init__(view, env, count, rng)
        assert isinstance(env.simulator, VehicularSimulator)
        self._simulator = env.simulator
        self._downloads = self._under_way()
        self._waiting: tuple[Floats, Floats] | None = None

    def watch(self, inputs: Floats, before: Floats, actions: NDArray[Any], after: Floats, infos: list[Any]) -> None:
        state, prices, layout = self._simulator.state, self.view.constants, self.view.layout
        if self._waiting is not None:
            self.keep(self._waiting[0], self._waiting[1] + prices["fill_price"] * after[:, layout["cached"]])
        self.view.scorer.count(after[:, layout["requests"]])
        wanted = after[:, layout["requests"]].reshape(state.rsu_held.shape).copy()
        (files, shares, on_base), self._downloads = self._downloads, self._under_way()
        episodes, vehicles = movable = np.nonzero(shares * state.present * (~on_base | state.handed_over))
        np.add.at(wanted, (episodes, state.region[episodes, vehicles], files[movable]), shares[movable])
        self._waiting = inputs, max(prices["base_price"] - prices["rsu_price"], 0) * wanted.reshape(inputs.shape[1:])

    def _under_way(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Return each vehicle's file, the share of it that remains, and whether the base station is sending it."""
        state = self._simulator.state
        files = state.request - 1
        return files, state.remaining_mb / self.view.constants["sizes_mb"][files], state.source == BASE


class VehicleDescriber(Describer):
    """Describes a file by how far it lies beyond the vehicle's last request."""

    inputs = 12
    positive = True

    def describe(self, observation: Floats, memory: Memory) -> Floats:
        request = observation[:, self.layout["request"]]
        busy, files = request.sum(axis=1, keepdims=True), request.shape[1]
        beyond = (np.arange(files) - request.argmax(axis=1)[:, None] - 1) % files + 1
        near = [busy * (beyond <= width) for width in (1, 3, 5, 10, 15)]
        return stacked(
            [request, busy, busy * beyond / files, busy * np.log(beyond), *near, *_file_facts(self)], request.shape
        )

    def decide(self, savings: Floats, observation: Floats) -> NDArray[Any]:
        return np.concatenate([savings / (1 + savings), self._bid(observation)], axis=1)

    def _bid(self, observation: Floats) -> NDArray[Any]:
        """Bid by a rule: a download waits while a handover is in sight, since the next RSU can fetch its file."""
        parts = ("remaining", "due_in", "positions")
        remaining, due_in, positions = (observation[:, self.layout[part]] for part in parts)
        here, grid = positions[:, :2], np.array(self.constants["grid"])
        ahead = here + _SLOTS_IN_SIGHT * (here - positions[:, 2:4])
        now, then = (np.clip(np.floor(point * grid), 0, grid - 1) for point in (here, ahead))
        hurries = (remaining > 0) & ((due_in == 1) | (now == then).all(axis=1, keepdims=True))
        return np.where(hurries, 1, -1)


class VehicleTargetGenerator(TargetGenerator):
    """Counts the vehicle's own later requests for each file, the nearer ones more."""

    def watch(self, inputs: Floats, before: Floats, actions: NDArray[Any], after: Floats, infos: list[Any]) -> None:
        requests = after[:, self.view.layout["request"]] * (before[:, self.view.layout["due_in"]] == 0)
        self.view.scorer.count(requests)
        self.steps.append((inputs, requests))

    def samples(self) -> Samples:
        later = np.zeros_like(self.steps[0][1])
        for inputs, requests in reversed(self.steps):
            later = requests + _DISCOUNT ** (1 / self.view.constants["request_slots"]) * later
            self.keep(inputs, later)
        return super().samples()
