"""Rolls out whole episodes under a policy."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from edgemarl.core.metrics import Metrics
from edgemarl.core.policies.federation import Federation
from edgemarl.core.policies.protocol import MakePolicy
from edgemarl.core.policies.team import Team
from edgemarl.core.simulator import Simulator
from edgemarl.core.tasks import Task
from edgemarl.scoring.online import learn_online

Progress = Callable[[str, int, int], None]
"""Is told what is being done, how much of it is done, and how much there is."""
_Report = Callable[[int, int], None]

# Part of the scoring protocol: a stochastic policy's draws depend on how episodes are batched.
BATCH = 32
# How many agent-steps compiled rules take between reports of progress, which are also the chances to interrupt.
_STRETCH = 2**18


def silent(activity: str, done: int, total: int) -> None:
    """Ignore progress."""


def steps(
    make_policy: MakePolicy,
    task: Task,
    simulator: Simulator[Any],
    seeds: Sequence[int],
    stream: int = 0,
    stride: int = 1,
) -> Iterator[int]:
    """Roll out one batch of episodes in `simulator`, yielding the number of steps done after each step.

    A rule that has a compiled rollout yields only after every `stride` steps, and at the end.
    """
    observations, info = simulator.reset(seeds)
    team = Team(make_policy, task, simulator, stream)
    while left := simulator.episode_steps - simulator.steps_done:
        if team.compiled_rollout is None:
            observations, _, _, info = simulator.step(team.act(observations, info))
        else:
            team.compiled_rollout(min(stride, left))
        yield simulator.steps_done


def roll_out(
    make_policy: MakePolicy,
    task: Task,
    split: str,
    seeds: Sequence[int],
    progress: Progress = silent,
    label: str = "evaluating",
) -> Metrics:
    """Return the metrics of one episode for each seed, or for the first alone where all seeds give the same one."""
    if task.scenario.has_one_episode:
        seeds = seeds[:1]
    rolling = _learning if isinstance(make_policy, Federation) else _batches
    parts = list(rolling(make_policy, task, split, seeds, functools.partial(progress, label)))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _learning(federation: Any, task: Task, split: str, seeds: Sequence[int], report: _Report) -> Iterator[Metrics]:
    """Run the episodes one after another, since each has its own networks."""
    for number, seed in enumerate(seeds):

        def report_all(done: int, length: int, earlier: int = number) -> None:
            report(earlier * length + done, len(seeds) * length)

        yield learn_online(federation, task, split, seed, report_all)


def _batches(
    make_policy: MakePolicy, task: Task, split: str, seeds: Sequence[int], report: _Report
) -> Iterator[Metrics]:
    for stream, first in enumerate(range(0, len(seeds), BATCH)):
        batch = seeds[first : first + BATCH]

        def report_all(done: int, length: int, earlier: int = first, episodes: int = len(batch)) -> None:
            report(earlier * length + episodes * done, len(seeds) * length)

        yield play_batch(make_policy, task, split, batch, stream, report_all)


def play_batch(
    make_policy: MakePolicy,
    task: Task,
    split: str,
    seeds: Sequence[int],
    stream: int,
    report: _Report = lambda done, length: None,
) -> Metrics:
    """Return the metrics of episodes that run together. `stream` chooses the policies' random generators."""
    simulator = task.simulator(len(seeds), split)
    agents = len(seeds) * sum(kind.count for kind in simulator.agent_types.values())
    for done in steps(make_policy, task, simulator, seeds, stream, stride=1 + _STRETCH // agents):
        report(done, simulator.episode_steps)
    return simulator.metrics()
