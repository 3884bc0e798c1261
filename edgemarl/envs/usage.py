"""Counts the experience that a training run draws."""

from dataclasses import dataclass, field


@dataclass
class Usage:
    """How much experience has been drawn from a task, and how the episodes went."""

    steps: int = 0
    """Environment steps: one step of all agents, summed over parallel episodes."""
    curve: list[dict[str, float]] = field(default_factory=list)
    """For each finished batch of episodes, `steps` so far and the mean of each metric."""
