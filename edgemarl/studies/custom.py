"""Calls a user's own training function."""

import math
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, SupportsFloat

from edgemarl.core.streams import named_key
from edgemarl.core.tasks import Task
from edgemarl.envs.parallel import EdgeEnv
from edgemarl.errors import InputError, require_extra
from edgemarl.evaluation.loading import PolicySource, resolve
from edgemarl.evaluation.naming import python_name
from edgemarl.evaluation.signatures import check_call
from edgemarl.evaluation.user_code import from_python_file
from edgemarl.studies.counting import CountedEnv, counted_all, start_counting
from edgemarl.studies.jobs import Function
from edgemarl.training.runs import TrainingSummary, thinned
from edgemarl.validation import plain, whole_number

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

_MAX_LOGGED_POINTS = 2000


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
        self._usage = start_counting(folder)
        self._views: list[str | None] = []
        self._logged: dict[str, list[dict[str, float]]] = {}

    def make_env(self, *, reward: str = "own", view: str | None = None) -> EdgeEnv:
        """Return this setting as a PettingZoo environment, whose steps and learning curve are recorded.

        Its episodes follow from the cell's seed, so `reset()` needs none. Each call gives other episodes.

        Args:
            reward: As in `edgemarl.make_env`.
            view: By default the method's.

        """
        self._views.append(view or self.view)
        seed = int(named_key("cell", self.seed, len(self._views)))
        return CountedEnv(self._task, reward, self._views[-1], seed, self.folder)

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
        from edgemarl.envs.vector import EdgeVecEnv

        self._views.append(view or self.view)
        make_others = resolve(others, self._task) if len(self._task.scenario.agent_types()) > 1 else None
        return EdgeVecEnv(
            self._task,
            n_envs,
            self.seed,
            agent_type,
            make_others,
            reward=reward,
            usage=self._usage,
            view=self._views[-1],
        )

    def log(self, numbers: Mapping[str, SupportsFloat], *, steps: int | None = None) -> None:
        """Record numbers of your own, such as `{"loss": loss}`, for the report, the CSV and wandb.

        Args:
            numbers: A number for each name. A tensor with one element will do.
            steps: The environment steps so far. Give it if your environments are not from this cell. The task's ranked
                metric, such as "cost", then makes the learning curve.

        """
        if not isinstance(numbers, Mapping):
            raise InputError(f'cell.log takes a dict such as {{"loss": 0.5}}, but got {numbers!r:.60}')
        at = self._usage.steps if steps is None else whole_number("steps", plain(steps), least=0)
        for name, value in numbers.items():
            if not isinstance(name, str) or name in ("", "steps"):
                raise InputError(f"cell.log cannot take the name {name!r:.60}; the steps go in its argument `steps`")
            try:
                number = float(value.item() if hasattr(value, "item") else value)
            except (TypeError, ValueError, RuntimeError):
                raise InputError(f'cell.log: "{name}" is {value!r:.60}, but it should be one number') from None
            self._logged.setdefault(name, []).append({"steps": at, name: number})

    def _summary(self, seconds: float) -> TrainingSummary:
        finite = {name: [each for each in points if math.isfinite(each[name])] for name, points in self._logged.items()}
        for name in (name for name, points in finite.items() if len(points) < len(self._logged[name])):
            warnings.warn(f'cell.log was given nan or inf for "{name}"; those points are left out', stacklevel=1)
        counted = self._usage.steps if counted_all(self.folder) else 0
        given = max((point["steps"] for points in self._logged.values() for point in points), default=0)
        known = counted or (given > self._usage.steps)
        logged = {name: thinned(points, _MAX_LOGGED_POINTS) for name, points in finite.items() if points}
        return TrainingSummary(
            steps=int(max(counted, given)) if known else None,
            seconds=round(seconds, 1),
            curve=self._usage.curve if counted else logged.get(self._task.family.ranked, []) if known else [],
            statistics={name: last for name, points in self._logged.items() if math.isfinite(last := points[-1][name])},
            logged=logged,
        )


def train_with(
    function: Function, task: Task, seed: int, folder: Path, view: str | None = None
) -> tuple[PolicySource, TrainingSummary, str | None]:
    """Return the policy that a user's function trains, what that took, and the view in which the policy acts."""
    python = python_name(function.name)
    assert python is not None
    train = from_python_file(python, "train", for_saving=True)
    check_call(train, function.name, "the cell", function.arguments)
    folder.mkdir(exist_ok=True)
    cell, started = TrainingCell(task, seed, function.steps, folder, view), time.monotonic()
    policy = train(cell, **function.arguments)
    if policy is None:
        raise InputError(f"{function.name} returned nothing; it should return the trained model or a make_policy")
    trained_in = cell._views[0] if len(set(cell._views)) == 1 else None
    return policy, cell._summary(time.monotonic() - started), view or trained_in
