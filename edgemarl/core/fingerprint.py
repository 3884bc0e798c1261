"""A short hash of a task's behaviour, which changes whenever its dynamics or its data do."""

import hashlib
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import NDArray

from edgemarl.core.agents import AgentType
from edgemarl.core.simulator import ByType, Simulator
from edgemarl.core.streams import named_key, uniforms

EPISODES = 2
# Covers the whole episode of every built-in task, without replaying a long trace twice.
_MOST_STEPS = 2000


def fingerprint(simulator: Simulator[Any], ranked: str) -> str:
    """Roll out the first seeds with fixed pseudo-random actions, and hash all that the agents and the score can see."""
    digest = hashlib.sha256(f"{simulator.episode_steps} steps".encode())

    def absorb(arrays: ByType) -> None:
        for name in sorted(arrays):
            # Single precision hides last-bit differences between platforms' logarithms and powers.
            digest.update(np.ascontiguousarray(arrays[name], dtype="<f4").data)

    absorb(simulator.reset(range(simulator.n_envs))[0])
    for number in range(min(simulator.episode_steps, _MOST_STEPS)):
        kinds = simulator.agent_types
        step = simulator.step({name: probe(kind, simulator.n_envs, number) for name, kind in kinds.items()})
        absorb(step.observations)
        absorb(step.rewards)
    metrics = simulator.metrics()
    # Only these, so that reporting a further metric does not make a new task version.
    absorb({name: metrics[name] for name in (ranked, "cost", "hit_rate", "hits", "requests") if name in metrics})
    return digest.hexdigest()[:16]


def probe(kind: AgentType, episodes: int, step: int) -> NDArray[Any]:
    """Return the fixed pseudo-random actions of one step."""
    shape = (episodes, kind.count, *kind.action_shape)
    draws = uniforms(named_key("fingerprint", kind.name, step), int(np.prod(shape))).reshape(shape)
    if isinstance(kind.action_space, Discrete):
        return (draws * int(kind.action_space.n)).astype(np.int64)
    return kind.action_space.low + draws * (kind.action_space.high - kind.action_space.low)
