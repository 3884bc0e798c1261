"""Helpers that several test files use."""

import numpy as np
from gymnasium.spaces import Discrete

from edgemarl.cli import main


def random_actions(simulator, rng):
    """One action for every agent in every episode."""
    actions = {}
    for name, kind in simulator.agent_types.items():
        shape = (simulator.n_envs, kind.count, *kind.action_shape)
        if isinstance(kind.action_space, Discrete):
            actions[name] = rng.integers(kind.action_space.n, size=shape)
        else:
            actions[name] = rng.uniform(-1, 1, shape).astype(np.float32)
    return actions


def run_command(capsys, *arguments):
    """Runs the command line in this process, and returns its exit status, output and errors."""
    try:
        main([str(argument) for argument in arguments])
        status = 0
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()
