"""The training loop of `reuse_predictor`."""

import functools
from typing import Any

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import GymEnv, Schedule
from torch.nn import functional

from edgemarl.algorithms.common.arguments import checks_arguments
from edgemarl.algorithms.common.checks import task_env
from edgemarl.algorithms.common.episodic import EpisodicAlgorithm
from edgemarl.algorithms.common.set_policy import SetPolicy
from edgemarl.algorithms.common.updates import minimise
from edgemarl.algorithms.reuse_predictor.labels import waits
from edgemarl.families.eviction.queues import HEADS

# A choice is learned from if its episode went on for so many horizons, after which a label is nearly 0.
# Where episodes are short for their caches, the earlier half of the choices is.
_HORIZONS_LEFT = 2


def _env(env: object, method: str = "ReusePredictor") -> Any:
    return task_env(env, method, "eviction", "sets")


@functools.partial(checks_arguments, check_env=_env)
class ReusePredictor(EpisodicAlgorithm):
    """Rolls out a batch of episodes, labels each candidate by its next request, and fits the scores to the labels.

    A label is `exp(-wait * size / horizon)`, where the wait is in the requests that reach the cache, and the size is a
    share of the capacity. The policy drops the candidate with the lowest predicted label.

    Args:
        policy: "SetPolicy".
        env: `edgemarl.make_vec_env` of an eviction task, with `view="sets"`.
        learning_rate: Adam's, or a schedule.
        horizon: For objects of one size, the wait at which a label falls to 1/e, in multiples of the objects held.
        lessons: About how many choices are sampled from each round of episodes, at most.
        batch_size: Choices in a mini-batch.
        gradient_steps: Mini-batches after each round.
        policy_kwargs, tensorboard_log, verbose, seed, device: As in SB3.

    """

    policy_aliases = {"SetPolicy": SetPolicy}
    policy: SetPolicy

    def __init__(
        self,
        policy: str | type[SetPolicy],
        env: GymEnv | str,
        learning_rate: NonNegativeFloat | Schedule = 5e-3,
        horizon: PositiveFloat = 1.0,
        lessons: PositiveInt = 50_000,
        batch_size: PositiveInt = 256,
        gradient_steps: PositiveInt = 300,
        policy_kwargs: dict[str, Any] | None = None,
        tensorboard_log: str | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: torch.device | str = "auto",
        _init_setup_model: bool = True,
    ) -> None:
        common: dict[str, Any] = {"tensorboard_log": tensorboard_log, "verbose": verbose, "device": device}
        super().__init__(policy, env, learning_rate, policy_kwargs, support_multi_env=True, seed=seed, **common)
        self.horizon, self.lessons, self.batch_size, self.gradient_steps = horizon, lessons, batch_size, gradient_steps
        self.rng = np.random.default_rng(seed)
        if _init_setup_model:
            self._setup_model()

    def _round(self, callback: BaseCallback) -> None:
        assert self.env is not None
        simulator = _env(self.env).simulator
        seen: Any = self.env.reset() if simulator.steps_done else self._last_obs
        # The step that ends the episodes begins new ones, with new arrays.
        requests, state, caches = simulator.requests, simulator.state, len(simulator.scenario.parents)
        share, samples, ended = self.lessons / state.served.size, [], False
        while self._going and not ended:
            deciding, actions = np.flatnonzero(seen["mask"][:, 1]), np.zeros(self.n_envs, np.int64)
            if len(deciding):
                asked = {key: part[deciding] for key, part in seen.items()}
                actions[deciding], _ = self.policy.predict(asked, deterministic=True)
            rows = deciding[self.rng.random(len(deciding)) < share]
            choices = np.column_stack([*np.divmod(rows, caches), np.full(len(rows), simulator.steps_done)])
            shown = state.shown.reshape(self.n_envs, -1)[rows]
            sizes = state.objects["size"][choices[:, :1], choices[:, 1:2], shown]
            samples.append((choices, shown, sizes, *(seen[key][rows] for key in ("candidates", "context", "mask"))))
            seen, _, ended, _ = self._step(actions, callback)
        if ended and any(len(sample[0]) for sample in samples):
            choices, shown, sizes, *parts = map(np.concatenate, zip(*samples, strict=True))
            scenario, cache = simulator.scenario, choices[:, 1]
            wait, left = waits(scenario.tree, requests, state.served, choices, shown.astype(np.int64) - HEADS)
            labels = np.exp(-wait * sizes.clip(1) / scenario.capacities[cache, None] / self.horizon)
            needed = np.minimum(_HORIZONS_LEFT * self.horizon * scenario.places[cache], np.median(left))
            self._fit(parts, labels, np.flatnonzero(left >= needed))

    def _fit(self, parts: list[Any], labels: Any, usable: Any) -> None:
        candidates, context, mask, targets = (
            torch.as_tensor(part, device=self.device).float() for part in (*parts, labels)
        )

        def batch_loss() -> torch.Tensor:
            rows = torch.as_tensor(self.rng.choice(usable, self.batch_size), device=self.device)
            # A score is high for the candidate to drop.
            logits = -self.policy.scorer({"candidates": candidates[rows], "context": context[rows], "mask": mask[rows]})
            return functional.binary_cross_entropy_with_logits(logits, targets[rows], mask[rows])

        minimise(self, batch_loss, self.gradient_steps)
