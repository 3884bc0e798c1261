"""Rolls out whole episodes under a policy."""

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
) -> Iterator[Team]:
    """Roll out one batch of episodes in `simulator`, yielding the team after each step.

    A rule that has a compiled rollout yields only after every `stride` steps, and at the end.
    """
    observations, info = simulator.reset(seeds)
    team = Team(make_policy, task, simulator, stream)
    while left := simulator.episode_steps - simulator.steps_done:
        if team.compiled_rollout is None:
            observations, _, _, info = simulator.step(team.act(observations, info))
        else:
            team.compiled_rollout(min(stride, left))
        yield team


def roll_out(
    make_policy: MakePolicy,
    task: Task,
    split: str,
    seeds: Sequence[int],
    progress: Progress = silent,
    label: str = "evaluating",
) -> Metrics:
    """Return the metrics of one episode for each seed, or for the first ones where the split has fewer episodes."""
    seeds = seeds[: task.scenario.most_episodes(split)]
    # A federation's episodes run one after another, since each has its own networks.
    size, parts = 1 if isinstance(make_policy, Federation) else BATCH, []
    for stream, first in enumerate(range(0, len(seeds), size)):
        batch = seeds[first : first + size]

        def report(done: int, length: int, earlier: int = first, episodes: int = len(batch)) -> None:
            progress(label, earlier * length + episodes * done, len(seeds) * length)

        if isinstance(make_policy, Federation):
            parts.append(learn_online(make_policy, task, split, batch[0], report))
        else:
            parts.append(play_batch(make_policy, task, split, batch, stream, report))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def play_batch(
    make_policy: MakePolicy,
    task: Task,
    split: str,
    seeds: Sequence[int],
    stream: int,
    report: Callable[[int, int], None] = lambda done, length: None,
) -> Metrics:
    """Return the metrics of episodes that run together. `stream` chooses the policies' random generators."""
    simulator = task.simulator(len(seeds), split)
    agents = len(seeds) * sum(kind.count for kind in simulator.agent_types.values())
    for team in steps(make_policy, task, simulator, seeds, stream, stride=1 + _STRETCH // agents):  # noqa: B007
        report(simulator.steps_done, simulator.episode_steps)
    return simulator.metrics() | team.traffic()
