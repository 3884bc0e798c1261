"""The training loop of `filewise`."""

from collections import deque
from typing import Any

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveInt
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import GymEnv, Schedule
from stable_baselines3.common.utils import LinearSchedule

from edgemarl.algorithms.common.arguments import supports
from edgemarl.algorithms.common.checks import task_env
from edgemarl.algorithms.common.episodic import EpisodicAlgorithm
from edgemarl.algorithms.common.updates import minimise
from edgemarl.algorithms.filewise.describer import Samples, joined
from edgemarl.algorithms.filewise.forecast import ForecastDescriber
from edgemarl.algorithms.filewise.policy import FilewisePolicy
from edgemarl.extend import InputError
from edgemarl.validation import ZeroToOne

_FINAL_SHARE_OF_RATE = 0.03


@supports(None)
class Filewise(EpisodicAlgorithm):
    """Rolls out a batch of episodes, works out what each choice saved the whole system, and fits the scorer to that.

    What a choice saves depends on how the others behave, so only the latest rounds are learned from.

    Args:
        policy: "MlpPolicy". See `FilewisePolicy` for `policy_kwargs`.
        env: `edgemarl.make_vec_env` of any task.
        learning_rate: Adam's at the start, from which it falls linearly to 3%; or a schedule.
        lessons: How many choices are sampled from each round of episodes.
        rounds_kept: How many rounds' samples are learned from.
        batch_size: Choices in a mini-batch.
        gradient_steps: Mini-batches after each round.
        gamma: For `extended` placement on demand that changes slowly: the discount of a copy's savings in later slots.
        policy_kwargs, tensorboard_log, verbose, seed, device: As in SB3.

    """

    policy_aliases = {"MlpPolicy": FilewisePolicy}
    policy: FilewisePolicy

    def __init__(
        self,
        policy: str | type[FilewisePolicy],
        env: GymEnv | str,
        learning_rate: NonNegativeFloat | Schedule = 8e-3,
        lessons: PositiveInt = 120_000,
        rounds_kept: PositiveInt = 4,
        batch_size: PositiveInt = 1024,
        gradient_steps: PositiveInt = 500,
        policy_kwargs: dict[str, Any] | None = None,
        tensorboard_log: str | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: torch.device | str = "auto",
        _init_setup_model: bool = True,
        gamma: ZeroToOne | None = None,
    ) -> None:
        if not callable(learning_rate):
            learning_rate = LinearSchedule(learning_rate, _FINAL_SHARE_OF_RATE * learning_rate, 1.0)
        super().__init__(
            policy,
            env,
            learning_rate,
            policy_kwargs=dict(policy_kwargs or {}),
            tensorboard_log=tensorboard_log,
            verbose=verbose,
            device=device,
            support_multi_env=True,
            seed=seed,
        )
        self.lessons, self.batch_size, self.gradient_steps = lessons, batch_size, gradient_steps
        self.rounds_kept, self.gamma = rounds_kept, gamma
        self.rng = np.random.default_rng(seed)
        if self.env is not None:
            env = task_env(self.env, "Filewise")
            self.policy_kwargs |= {
                "task": env.task_info,
                "agent_type": env.kind.name,
            }
        if _init_setup_model:
            self._setup_model()
            if gamma is not None and self.policy.parts.view is not ForecastDescriber:
                raise InputError("gamma needs a placement task and policy_kwargs.extended")

    def train(self) -> None:
        """Fit the scorer to the latest rounds."""
        inputs, savings = (torch.as_tensor(array, device=self.device) for array in joined(self.recent))

        def batch_loss() -> torch.Tensor:
            rows = torch.as_tensor(self.rng.integers(len(savings), size=self.batch_size), device=self.device)
            return self.policy.scorer.loss(inputs.index_select(0, rows), savings[rows])

        minimise(self, batch_loss, self.gradient_steps if len(savings) else 0)

    def _round(self, callback: BaseCallback) -> None:
        assert self.env is not None
        env = task_env(self.env, "Filewise")
        if env.task_info is not self.policy.task:  # `load` or `set_env` may have brought other prices.
            self.policy.move_to(env.task_info)
            self.policy_kwargs["task"] = env.task_info
        view = self.policy.view
        before: Any = self.env.reset() if env.simulator.steps_done else self._last_obs
        memory, ended = view.new_memory(self.n_envs), False
        generator = self.policy.parts.generator(view, env, self.lessons, self.rng)
        generator.gamma = self.gamma
        while self._going and not ended:
            inputs = view.describe(before, memory)
            actions = view.decide(view.scorer.expect(inputs), before)
            after, _, ended, infos = self._step(actions, callback)
            if ended:
                after = np.array([info["terminal_observation"] for info in infos])
            generator.watch(inputs, before, actions, after, infos)
            before = after
        if ended:
            self.recent.append(generator.samples())
            self.train()

    def _setup_model(self) -> None:
        super()._setup_model()
        self.recent: deque[Samples] = deque(maxlen=self.rounds_kept)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "recent"]
