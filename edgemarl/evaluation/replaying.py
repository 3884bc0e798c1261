"""Replays a whole request log through one cache, at several capacities and under several policies."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from edgemarl.core.scenario import LogSource
from edgemarl.core.tasks import Task, load_task
from edgemarl.errors import InputError
from edgemarl.evaluation.loading import resolve
from edgemarl.scoring.rollout import Progress, roll_out, silent

TASK = "web_cache-v0"
"""Its scenario reads the log and runs the classic policies, and its tuned rules apply."""


class Replay(NamedTuple):
    """What one policy achieved at one capacity, which is in objects or in bytes."""

    policy: str
    capacity: int
    requests: int
    hits: int


def replay_tasks(log: LogSource | str, capacities: Sequence[str], settings: Mapping[str, Any]) -> list[Task]:
    """Return the task of each capacity. The log is read once with its sizes, or once without, or both."""
    overrides = {**settings, "trace": log, "whole_log": True}
    try:
        tasks: list[Any] = [load_task(TASK, overrides | {"capacity": capacity}) for capacity in capacities]
    except InputError as error:  # The user has not named the task.
        raise InputError(str(error).removeprefix(f"{TASK}: ")) from None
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
        # A classic policy needs no simulator, which would take longer to set up than the policy does to run.
        if (hits := scenario.classic_hits(policy)) is None:
            hits = int(roll_out(make_policy, task, "test", [0], progress, policy)["hits"][0])
        found.append(Replay(policy, int(scenario.capacities[0]), scenario.steps, hits))
    return found
