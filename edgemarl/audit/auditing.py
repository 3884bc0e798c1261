"""Audits a task."""

import math
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from edgemarl.audit.report import Audit
from edgemarl.audit.search import Found, loss, tune
from edgemarl.core.policies.heuristic import CONSTANT, Listed, fair_heuristics
from edgemarl.core.policies.tuning import Tuned
from edgemarl.core.registry import digests
from edgemarl.core.simulator import Simulator
from edgemarl.core.tasks import Task
from edgemarl.data.memory import recordable
from edgemarl.errors import InputError
from edgemarl.evaluation.evaluator import stored_references, warn_of_data
from edgemarl.scoring.reference_cache import cached_references
from edgemarl.scoring.references import TEST_SEEDS
from edgemarl.scoring.results import package_versions
from edgemarl.scoring.rollout import BATCH, Progress, roll_out, silent
from edgemarl.scoring.scores import score

MINUTES = 2.0
# For each parameter, however much time is left.
_MOST_TRIALS = 200
_ONE_EPISODE = "this task has one episode, so the rules are chosen and tuned on the episode that scores them"


def audit_task(
    task: Task, seeds: Sequence[int] = TEST_SEEDS, minutes: float | None = None, progress: Progress = silent
) -> Audit:
    """Choose and tune the heuristics on validation episodes, and score each line on the test episodes.

    Tuning takes `minutes` of processor time. By default that is `MINUTES`, or nothing on a built-in task as shipped,
    whose heuristics are tuned already.
    """
    if minutes is None:
        minutes = 0 if task.standard else MINUTES
    if not 0 <= minutes < math.inf:
        raise InputError(f"minutes is {minutes}, but it should be a number of at least 0")
    listed = fair_heuristics(task)
    starts = {name: one.values(task) for name, one in listed.items() if isinstance(one, Tuned)}
    ranked, family = task.family.ranked, task.family
    warn_of_data(task, "test")
    for doubt in (doubts := [_ONE_EPISODE] * task.scenario.has_one_episode):
        warnings.warn(doubt, stacklevel=1)
    references = (stored_references(task, seeds, "test") or cached_references(task, "test", seeds, progress)).anchors
    if references is None:
        raise InputError(f"the family {family.name} has no oracle, so nothing on {task.id} has a score")
    if score([0], references, family.sign) is None:
        raise InputError(f"the oracle is no better than random on {task.id} as it is set here, so nothing has a score")

    found: dict[str, Found] = {}
    for done, (name, one) in enumerate(listed.items()):
        progress("trying the rules", done, len(listed))
        found[name] = Found(starts.get(name, {}), loss(one(task), task), 0)
    lines = {kind: [name for name in listed if listed[name].kind == kind] for kind in ("rule", "planner")}
    lines[CONSTANT] = [name for name in listed if name == CONSTANT]
    if minutes:
        _tune_all(task, listed, found, 60 * minutes, progress)
    policies = {line: min(names, key=lambda name: found[name].loss) for line, names in lines.items() if names}

    episodes: dict[str, Sequence[float] | None] = {}
    for name in dict.fromkeys(policies.values()):
        one = listed[name]
        policy = one.rule.with_values(found[name].values, task) if isinstance(one, Tuned) else one(task)
        episodes[name] = roll_out(policy, task, "test", seeds, progress, f"scoring {name}")[ranked].tolist()
    measured = {line: episodes.get(policies.get(line, "")) for line in lines}
    played = seeds[: len(references.oracle.episodes)]
    several = sum(kind.count for kind in task.scenario.agent_types()) > 1
    measured["myopic"] = _play("myopic", task, played, progress, "the myopic oracle")
    measured["alone"] = _play("alone", task, played, progress, "each agent alone") if several else None
    measured["bound"] = _bound(task, played, progress)
    scores: dict[str, Any] = {line: one and score(one, references, family.sign) for line, one in measured.items()}
    return Audit(
        task=task.id,
        overrides=recordable(task.overrides),
        fingerprint=task.fingerprint,
        episodes=len(played),
        **scores,
        policies=policies,
        values={name: found[name].values for name in starts},
        trials={name: found[name].trials for name in starts},
        warnings=[*task.input_warnings, *task.scenario.data_warnings("test"), *doubts],
        extensions=digests(task.extensions),
        versions=package_versions(),
    )


def _tune_all(
    task: Task, listed: dict[str, Listed], found: dict[str, Found], seconds: float, progress: Progress
) -> None:
    """Give the constant action, the rules and the planners a third of the time each, and update `found`.

    Within a class, the heuristic that starts best gets two thirds of the time, the next one two thirds of the rest,
    and so on. What one does not need goes to those after it.
    """
    groups: dict[str, list[Tuned]] = {}
    for name in sorted(listed, key=lambda name: (name != CONSTANT, found[name].loss)):
        if isinstance(one := listed[name], Tuned):
            groups.setdefault(name if name == CONSTANT else one.kind, []).append(one)
    began = time.process_time()

    def report() -> None:
        progress("tuning", round(min(time.process_time() - began, seconds)), math.ceil(seconds))

    for number, group in enumerate(groups.values()):
        end = time.process_time() + (began + seconds - time.process_time()) / (len(groups) - number)
        for one in group:
            share = (end - time.process_time()) * (1 if one is group[-1] else 2 / 3)
            found[one.name] = tune(one.rule, task, found[one.name], _MOST_TRIALS, share, report)


def _controls(name: str, task: Task, seeds: Sequence[int]) -> Iterator[tuple[Simulator[Any], Any]]:
    """Yield a simulator at the start of each batch of test episodes, with the family's control if that applies."""
    for first in range(0, len(seeds), BATCH) if name in task.family.controls else ():
        simulator = task.simulator(len(batch := seeds[first : first + BATCH]), "test")
        simulator.reset(batch)
        if (control := task.family.controls[name](simulator)) is None:
            return
        yield simulator, control


def _play(control: str, task: Task, seeds: Sequence[int], progress: Progress, label: str) -> list[float] | None:
    """Return the ranked metric of each test episode under a variant of the oracle, or None if the task has none."""
    values: list[float] = []
    for simulator, oracle in _controls(control, task, seeds):
        for step in range(length := simulator.episode_steps):
            progress(f"scoring {label}", len(values) * length + step * simulator.n_envs, len(seeds) * length)
            simulator.step(oracle.act())
        values += simulator.metrics()[task.family.ranked].tolist()
    return values if len(values) == len(seeds) else None


def _bound(task: Task, seeds: Sequence[int], progress: Progress) -> list[float] | None:
    """Return the family's bound for each test episode, as the mean of its batch."""
    values: list[float] = []
    progress("looking for a bound", 0, len(seeds))
    for simulator, bound in _controls("bound", task, seeds):
        values += [bound] * simulator.n_envs
        progress("looking for a bound", len(values), len(seeds))
    return values if len(values) == len(seeds) else None
