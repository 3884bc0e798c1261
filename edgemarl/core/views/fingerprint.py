"""A short hash of what a view shows and does on a task."""

import hashlib
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.fingerprint import EPISODES, probe
from edgemarl.core.policies.protocol import TaskInfo
from edgemarl.core.streams import named_key, uniforms
from edgemarl.core.tasks import Task
from edgemarl.core.views.base import without_options
from edgemarl.core.views.sets import SetType
from edgemarl.core.views.viewing import Viewing

_MOST_STEPS = 100
_MOST_CANDIDATES = 50


def view_fingerprint(task: Task, view: str) -> str:
    """Hash the view's observations, masks and actions over the start of a fixed rollout.

    Views compute in single precision, whose last bits differ between processors. So the hash is of rounded means, and
    the simulator follows actions of its own, where a near tie cannot change the rest of the rollout.
    """
    simulator = task.simulator(EPISODES, "test")
    viewing, steps = (
        Viewing(TaskInfo(task, simulator), without_options(view)),
        min(simulator.episode_steps, _MOST_STEPS),
    )
    means: dict[str, Any] = defaultdict(float)

    def absorb(name: str, values: NDArray[Any], step: int) -> None:
        weights = uniforms(named_key("view", name, step), values.size).reshape(values.shape)
        means[name] += (weights * values).mean() / steps

    observations, info = viewing.begin(*simulator.reset(range(EPISODES)))
    for step in range(steps):
        actions = viewing.act({name: probe(kind, EPISODES, step) for name, kind in viewing.kinds.items()})
        for name, kind in viewing.kinds.items():
            seen: Any = observations[name]
            for part, place in kind.layout.items():
                if not isinstance(kind, SetType):
                    values = seen
                else:
                    values = seen["context"] if part in kind.context else seen["candidates"][:, :, :_MOST_CANDIDATES]
                absorb(f"{name} {part}", values[..., place], step)
            absorb(f"{name} masks", info[name].get("action_mask", np.zeros(1)), step)
            absorb(f"{name} actions", actions[name], step)
        after = simulator.step({name: probe(kind, EPISODES, step) for name, kind in simulator.agent_types.items()})
        observations, info = viewing.observe(after.observations, after.info)
    return hashlib.sha256(" ".join(f"{mean:z.4f}" for mean in means.values()).encode()).hexdigest()[:16]
