"""Chooses a method's swept arguments. It is given only what was measured on validation seeds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from edgemarl.core.tasks import Task
from edgemarl.scoring.results import Record, References
from edgemarl.scoring.scores import score
from edgemarl.studies.jobs import Outcome
from edgemarl.studies.plan import Place, Plan


class Trial(Record):
    """One combination of the swept values, with a figure for each training seed."""

    arguments: dict[str, Any]
    means: list[float]
    """The ranked metric on the validation episodes."""
    scores: list[float]
    """The same as scores. There are none where the oracle is no better than random."""


class Tuning(Record):
    """What was tried for one method in one setting."""

    setting: str
    method: str
    ranked: str
    trials: list[Trial]
    chosen: int
    """The position of the best trial."""

    @property
    def arguments(self) -> dict[str, Any]:
        """The values that were chosen."""
        return self.trials[self.chosen].arguments


def tune(plan: Plan, outcomes: Mapping[str, Outcome]) -> list[Tuning]:
    """Return the tuning of each method whose trials are all finished."""
    return [
        _tuning(plan, setting, method, {key: outcomes[key] for key in keys})
        for setting, method in plan.candidates
        if set(keys := plan.trials(setting, method)) <= outcomes.keys()
    ]


def settle(plan: Plan, tuning: Tuning) -> dict[str, str]:
    """Add the jobs of the chosen arguments to the plan. Return for each the key of the trial that trained its model."""
    chosen, trained_by = plan.candidates[tuning.setting, tuning.method][tuning.chosen], {}
    for seed in plan.seeds(tuning.setting, tuning.method):
        place = Place(tuning.setting, tuning.method, seed)
        plan.cells[place] = plan.add_job(chosen.job.model_copy(update={"seed": seed}), str(place))
        trained_by[plan.cells[place]] = chosen.trial(seed).key()
    return trained_by


def measured_references(task: Task, jobs: Mapping[str, str], outcomes: Mapping[str, Outcome]) -> References:
    """Return the references that these jobs of `random` and the oracle have measured."""
    return References.of({policy: outcomes[key].played.metrics for policy, key in jobs.items()}, task)


def _tuning(plan: Plan, setting: str, method: str, outcomes: Mapping[str, Outcome]) -> Tuning:
    assert all(outcome.played.split == "validation" for outcome in outcomes.values())
    task, trials = plan.tasks[setting], list[Trial]()
    ranked, sign = task.family.ranked, task.family.sign
    references = measured_references(task, plan.validation_references[setting], outcomes).anchors
    for candidate in plan.candidates[setting, method]:
        runs = [outcomes[candidate.trial(seed).key()].played.metrics[ranked] for seed in plan.seeds(setting, method)]
        scores = [value for run in runs if (value := score(run.episodes, references, sign)) is not None]
        trials.append(Trial(arguments=candidate.arguments, means=[run.mean for run in runs], scores=scores))
    # A tie goes to the values that are listed first.
    best = int(np.argmax([sign * np.mean(trial.means) for trial in trials]))
    return Tuning(setting=setting, method=method, ranked=ranked, trials=trials, chosen=best)
