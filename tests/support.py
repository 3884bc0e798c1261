"""Helpers that several test files use."""

import os
import shutil
import subprocess

import numpy as np
import pytest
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


def output_of(*command, **options):
    """Runs a program. Where it is absent the test skips, or fails in CI."""
    if not shutil.which(command[0]):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {command[0]}")
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr
    return done.stdout


def compiled_text(document):
    """The text that pdfLaTeX prints of a document."""
    output_of("pdflatex", "-halt-on-error", "-no-shell-escape", document.name, cwd=document.parent, input="")
    return output_of("pdftotext", "-layout", document.with_suffix(".pdf"), "-")


class Touch:
    """Makes a file when it is unpickled, and so shows that a pickle's code ran."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return exec, (f"open({self.path!r}, 'w').close()",)
