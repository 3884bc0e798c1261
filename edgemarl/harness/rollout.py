"""Plays whole episodes under a policy."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from edgemarl.policies.protocol import MakePolicy
from edgemarl.policies.team import Team
from edgemarl.registry import Task
from edgemarl.sim.simulator import Metrics, Simulator

Progress = Callable[[str, int, int], None]
"""Is told what is being done, how much of it is done, and how much there is."""

# Part of the scoring protocol: a stochastic policy's draws depend on how episodes are batched.
BATCH = 32


def silent(activity: str, done: int, total: int) -> None:
    """Ignore progress."""


def steps(
    make_policy: MakePolicy, task: Task, simulator: Simulator[Any], seeds: Sequence[int], stream: int = 0
) -> Iterator[int]:
    """Play one batch of episodes in `simulator`, yielding the number of steps done after each step."""
    observations, info = simulator.reset(seeds)
    team = Team(make_policy, task, simulator, stream)
    truncated = False
    while not truncated:
        observations, _, truncated, info = simulator.step(team.act(observations, info))
        yield simulator.steps_done


def play(
    make_policy: MakePolicy,
    task: Task,
    split: str,
    seeds: Sequence[int],
    progress: Progress = silent,
    label: str = "playing",
) -> Metrics:
    """Return the metrics of one episode for each seed."""
    batches = []
    for stream, first in enumerate(range(0, len(seeds), BATCH)):
        batch = seeds[first : first + BATCH]
        simulator = task.simulator(len(batch), split)
        length = simulator.episode_steps
        for done in steps(make_policy, task, simulator, batch, stream):
            progress(label, first * length + len(batch) * done, len(seeds) * length)
        batches.append(simulator.metrics())
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
