"""Calls a user's own training function."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from edgemarl.errors import InputError, require_extra
from edgemarl.evaluation.loading import PolicySource, from_python_file, resolve
from edgemarl.evaluation.naming import python_name
from edgemarl.registry import Task
from edgemarl.studies.jobs import Function, TrainingSummary

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from edgemarl.envs.vector import Usage


class TrainingCell:
    """What a training function is given.

    Attributes:
        task: The task's id, or the path of its file.
        overrides: The setting's overrides, as `edgemarl.make_env` takes them.
        seed: The seed of this run.
        steps: The budget, in environment steps.
        folder: Where to save what should be kept.
        view: The `view` of the method's table, if it has one. The policy is then scored in that view.

    """

    def __init__(self, task: Task, seed: int, steps: int, folder: Path, view: str | None = None) -> None:
        self.task, self.overrides, self.seed, self.steps, self.folder = task.id, task.overrides, seed, steps, folder
        self.view, self._task = view, task
        self._usage: Usage | None = None

    def make_vec_env(
        self,
        n_envs: int = 8,
        agent_type: str | None = None,
        others: PolicySource = "lru",
        *,
        reward: str = "own",
        view: str | None = None,
    ) -> "VecEnv":
        """Return what `edgemarl.make_vec_env` would for this setting and seed. Its steps and curve are recorded.

        The view is by default the method's.
        """
        require_extra("train", "stable_baselines3", "make_vec_env")
        from edgemarl.envs.vector import EdgeVecEnv, Usage

        self._usage = self._usage or Usage()
        make_others = resolve(others, self._task) if len(self._task.scenario.agent_types()) > 1 else None
        return EdgeVecEnv(
            self._task,
            n_envs,
            self.seed,
            agent_type,
            make_others,
            reward=reward,
            usage=self._usage,
            view=view or self.view,
        )


def train_with(
    function: Function, task: Task, seed: int, folder: Path, view: str | None = None
) -> tuple[PolicySource, TrainingSummary]:
    """Return the policy that a user's function trains, and what that took."""
    python = python_name(function.name)
    assert python is not None
    train = from_python_file(python, "train")
    folder.mkdir(exist_ok=True)
    cell, started = TrainingCell(task, seed, function.steps, folder, view), time.monotonic()
    policy = train(cell, **function.arguments)
    if policy is None:
        raise InputError(f"{function.name} returned nothing; it should return the trained model or a make_policy")
    steps, curve = (cell._usage.steps, cell._usage.curve) if cell._usage else (None, [])
    return policy, TrainingSummary(steps=steps, seconds=round(time.monotonic() - started, 1), curve=curve)
