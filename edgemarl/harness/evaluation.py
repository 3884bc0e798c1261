"""Scores a policy on a task."""

import warnings
from collections.abc import Sequence
from typing import Any

from edgemarl.errors import InputError
from edgemarl.harness.anchors import TEST_SEEDS, measure_anchors, read_pin
from edgemarl.harness.loading import PolicySource, describe, resolve
from edgemarl.harness.results import Anchors, Metric, Played, Result, package_versions
from edgemarl.harness.rollout import Progress, play, silent
from edgemarl.harness.scores import episode_interval, score
from edgemarl.policies.protocol import CentralPolicy, maker_for, oracle
from edgemarl.registry import Task, TaskName, load_task
from edgemarl.validation import whole_number

MAX_EPISODES = 100_000


def evaluate(policy: PolicySource, task: TaskName, episodes: int = 32, split: str = "test", **overrides: Any) -> Result:
    """Return a policy's score and metrics on seeds 0 to `episodes - 1` of a split.

    Args:
        policy: Anything that `load_policy` takes.
        task: A task's id, or the path of a TOML file.
        episodes: How many episodes to play. A trace that is replayed whole is one episode, and is played once.
        split: "train", "validation" or "test". Tune on "validation".
        **overrides: Replacements for keys of the task's `[scenario]` table.

    The result is official for a built-in task with every default. Otherwise the anchors are measured on the spot.

    """
    return score_policy(policy, load_task(task, overrides), first_seeds(episodes), split)


def first_seeds(episodes: int) -> range:
    """Return the seeds of the first `episodes` episodes."""
    if whole_number("episodes", episodes, least=1) > MAX_EPISODES:
        raise InputError(f"episodes is {episodes:,}; the limit is {MAX_EPISODES:,}")
    return range(episodes)


def score_policy(
    policy: PolicySource,
    task: Task,
    seeds: Sequence[int] = TEST_SEEDS,
    split: str = "test",
    progress: Progress = silent,
    anchors: Anchors | None = None,
) -> Result:
    """Score `policy` on the given episodes. `anchors` saves measuring them again for the same unofficial episodes."""
    played = play_policy(policy, task, seeds, split, progress)
    warn_of_cautions(task, split)
    stored = stored_anchors(task, seeds, split)
    anchors = stored or anchors or measure_anchors(task, split, seeds, progress)
    return result_of(played, task, anchors, official=stored is not None)


def play_policy(
    policy: PolicySource, task: Task, seeds: Sequence[int], split: str, progress: Progress = silent
) -> Played:
    """Play `policy` on the given episodes. This is the half of scoring that needs no anchors."""
    make_policy, name = resolve(policy, task), describe(policy)
    metrics = play(make_policy, task, split, seeds, progress, name)
    makers = [maker_for(make_policy, kind.name) for kind in task.scenario.agent_types()]
    return Played(
        policy=name,
        centralised=any(maker is oracle or isinstance(maker, CentralPolicy) for maker in makers),
        metrics={key: Metric.of(values) for key, values in metrics.items()},
        split=split,
        seeds=list(seeds[: len(metrics["cost"])]),
        data=task.scenario.data_reports(),
        versions=package_versions(),
    )


def warn_of_cautions(task: Task, split: str) -> None:
    """Warn of whatever in the task's data makes its scores misleading."""
    for caution in task.scenario.cautions(split):
        warnings.warn(caution, stacklevel=3)


def result_of(played: Played, task: Task, anchors: Anchors, official: bool) -> Result:
    """Score what was played between the anchors of the same episodes."""
    ranked = task.scenario.ranked
    episodes = played.metrics[ranked].episodes
    return Result(
        **dict(played),
        task=task.id,
        official=official,
        score=score(episodes, anchors, ranked),
        interval=episode_interval(episodes, anchors, ranked),
        ranked=ranked,
        anchors=anchors,
        fingerprint=task.fingerprint,
        overrides=task.overrides,
    )


def stored_anchors(task: Task, seeds: Sequence[int], split: str) -> Anchors | None:
    """Return the anchors that were published for these episodes, or None if a score on them is not official."""
    if not task.standard or split != "test" or tuple(seeds) != TEST_SEEDS:
        return None
    pin = read_pin(task.id)
    if pin is not None and pin.fingerprint != task.fingerprint:
        warnings.warn(
            f"{task.id} has fingerprint {task.fingerprint} here but was published with {pin.fingerprint}, so its "
            "dynamics differ and the score is not official",
            stacklevel=2,
        )
        return None
    return None if pin is None else pin.anchors
