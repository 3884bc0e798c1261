"""Replays a whole request log through one cache, at several capacities and under several policies."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from edgemarl.core.scenario import LogSource
from edgemarl.core.tasks import Task, load_task
from edgemarl.evaluation.loading import resolve
from edgemarl.families.eviction.capacity import counts_bytes
from edgemarl.families.eviction.classic import CLASSIC, Stream
from edgemarl.families.eviction.demand import NO_SIZES
from edgemarl.scoring.rollout import Progress, roll_out, silent

TASK = "web_cache-v0"
"""Its tuned rules apply."""


class Replay(NamedTuple):
    """What one policy achieved at one capacity, which is in objects or in bytes."""

    policy: str
    capacity: int
    requests: int
    hits: int


def replay_tasks(log: LogSource | str, capacities: Sequence[str], settings: Mapping[str, Any]) -> list[Task]:
    """Return the task of each capacity. The log is read once with its sizes, or once without, or both."""
    for capacity in capacities:
        counts_bytes(capacity)  # Its error does not name the task, which the user has not chosen.
    overrides = {**settings, "trace": log, "whole_log": True}
    tasks: list[Any] = [load_task(TASK, overrides | {"capacity": capacity}) for capacity in capacities]
    first = {unit_of(task): task.scenario for task in reversed(tasks)}
    for task in tasks:
        task.scenario.share_log(first[unit_of(task)])
    return tasks


def unit_of(task: Any) -> str:
    """Return what the capacity of one of `replay_tasks` counts."""
    return "bytes" if task.scenario.in_bytes else "objects"


def replay(tasks: Sequence[Task], policies: Sequence[str], progress: Progress = silent) -> list[Replay]:
    """Return the result of each policy on each of `replay_tasks`, by policy and then by capacity."""
    makers = [resolve(policy, tasks[0]) for policy in policies]
    found: list[Replay] = []
    for (policy, make_policy), task in itertools.product(zip(policies, makers, strict=True), tasks):
        progress("replaying", len(found), len(policies) * len(tasks))
        scenario: Any = task.scenario
        log, capacity = scenario.stretches["test"].log, int(scenario.capacities[0])
        if policy in CLASSIC:  # These need no simulator, which would take longer to set up than they do to run.
            hits = CLASSIC[policy](Stream(log.objects, NO_SIZES if log.sizes is None else log.sizes, capacity)).sum()
        else:
            hits = roll_out(make_policy, task, "test", [0], progress, policy)["hits"][0]
        found.append(Replay(policy, capacity, len(log.objects), int(hits)))
    return found
