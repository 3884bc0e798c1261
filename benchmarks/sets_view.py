"""Compares a step in the view `sets` with the network's forward pass, and scoring `factored_dqn` with `filewise`.

python benchmarks/sets_view.py
"""

import functools
import sys

import numpy as np
import torch
from measuring import Report, seconds_each, vector_stepper

import edgemarl
from edgemarl.core.tasks import load_task
from edgemarl.training.presets import load_settings
from edgemarl.training.session import Session

CASES = [
    ("factored_dqn", "trend_cache-v0"),
    ("factored_dqn", "fed_cache_drift-v0"),
    ("maskable_ppo:sets", "transient_drift-v0"),
    ("maskable_ppo:sets", "server_select_uneven-v0"),
    ("factored_dqn", "vehicular_cache-v0"),
]


def main() -> None:
    """Print each ratio, and fail if one misses its target."""
    torch.set_num_threads(1)
    report = Report()
    for baseline, name in CASES:
        task = load_task(name)
        session = Session(task, load_settings(baseline, task), seed=0)
        for agent_type, model in session.models.items():
            if len(session.models) > 1:  # The other type's policies are no part of the view.
                session.envs[agent_type].others = _Idle()
            env, policy = session.envs[agent_type], model.policy
            forward = functools.partial(getattr(policy, "values", policy), policy.obs_to_tensor(env.reset())[0])
            seconds = seconds_each({"step": vector_stepper(env), "forward": torch.no_grad()(forward)}, rounds=9)
            report.at_most(f"{name}, {agent_type}: step over forward pass", seconds["step"] / seconds["forward"], 1)
    scoring = {
        name: functools.partial(edgemarl.evaluate, name, "trend_cache-v0") for name in ("factored_dqn", "filewise")
    }
    seconds = seconds_each(scoring, rounds=3)
    report.at_most(
        "trend_cache-v0: scoring factored_dqn over filewise", seconds["factored_dqn"] / seconds["filewise"], 1
    )
    sys.exit(report.missed)


class _Idle(edgemarl.CentralPolicy):
    def controller(self, task):
        self._shapes = {task.agent_type(agent): task.action_space(agent).shape for agent in task.agents}
        return self

    def act(self, observations, info):
        return {name: np.zeros((*observations[name].shape[:2], *shape)) for name, shape in self._shapes.items()}


if __name__ == "__main__":
    main()
