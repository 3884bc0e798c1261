"""Runs the examples for other libraries. They need the `examples` extra: `pytest -m libraries`."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.studies import loopback_cluster
from tests.studies.support import start

EXAMPLES = Path(__file__).parents[1] / "examples"

pytestmark = pytest.mark.libraries
on_both_tasks = pytest.mark.parametrize(
    ("task", "agent_types"), [("fed_cache-v0", ["server"]), ("vehicular_cache-v0", ["rsu", "vehicle"])]
)


@pytest.fixture(scope="module")
def cluster():
    """The address of a Ray cluster on loopback, and the environment that its driver needs."""
    # The paths of Ray's sockets must be short.
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as scratch:
        # RLlib makes a folder under ~/ray_results for each run.
        env = loopback_cluster.ENVIRONMENT | dict.fromkeys(["RAY_TMPDIR", "TMPDIR", "HOME"], scratch)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with start(loopback_cluster.__file__, env=env, cwd=scratch, **pipes) as nodes:
            address = nodes.stdout.readline().strip()
            assert address.startswith("127.0.0.1:")
            yield address, env


def run_briefly(script, *arguments, env=None):
    budget = ["--iterations", 2, "--batch", 20, "--episodes", 2]
    with start(EXAMPLES / script, *arguments, *budget, env=env, stdout=subprocess.PIPE) as process:
        try:
            out, _ = process.communicate(timeout=600)
        finally:
            process.kill()
    assert process.returncode == 0
    return out


def assert_trained_and_scored(out, agent_types):
    assert re.findall(r"^steps: (\d+)", out, re.MULTILINE) == ["20", "40"]
    assert f"policies: {', '.join(agent_types)}\n" in out
    assert -3 < float(re.search(r"^score: (\S+) on 2 validation episodes$", out, re.MULTILINE)[1]) < 1


@on_both_tasks
@pytest.mark.skipif(sys.platform != "linux", reason="Ray supports clusters on Linux only")
def test_rllib_trains_a_policy_for_each_agent_type_and_prints_a_score(task, agent_types, cluster):
    address, env = cluster
    assert_trained_and_scored(run_briefly("train_rllib.py", task, "--ray", address, env=env), agent_types)


@on_both_tasks
def test_torchrl_trains_a_policy_for_each_agent_type_and_prints_a_score(task, agent_types):
    assert_trained_and_scored(run_briefly("train_torchrl.py", task), agent_types)
