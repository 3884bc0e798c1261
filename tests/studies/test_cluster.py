import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.studies import loopback_cluster
from tests.studies.support import comparable, finish_despite_kills, start
from tests.support import run_command

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(sys.platform != "linux", reason="Ray supports clusters on Linux only"),
]


@pytest.fixture
def cluster(tmp_path):
    """The address of a new cluster, and the environment that its driver needs."""
    # The paths of Ray's sockets must be short.
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as scratch:
        env = loopback_cluster.ENVIRONMENT | {"RAY_TMPDIR": scratch, "TMPDIR": scratch}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        hook = {"TRAINING_HOOK": str(tmp_path / "hook.py")}
        with start(loopback_cluster.__file__, env=env | hook, cwd=scratch, **pipes) as nodes:
            address = nodes.stdout.readline().strip()
            assert address.startswith("127.0.0.1:")
            yield address, env


def test_two_nodes_give_what_one_worker_does_though_driver_and_ray_worker_are_killed(
    reference, project, tmp_path, cluster
):
    address, env = cluster
    nodes = dict(finish_despite_kills(project, tmp_path, ["--ray", address], env, victim="os.getppid()"))
    assert nodes.keys() == {"first", "second"}
    assert not any(Path(folder).is_relative_to(tmp_path) for folder in nodes.values())  # No disk is shared.
    assert comparable(tmp_path / "out") == comparable(reference)


def test_an_address_where_nothing_listens_is_refused_without_waiting_for_ray(project, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ray.init", lambda **_: pytest.fail("Ray was asked to join"))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        status, _, err = run_command(capsys, "study", project, "--ray", address, "--out", tmp_path / "out")
    assert (status, f'cannot join a Ray cluster at "{address}"' in err) == (2, True)


@pytest.mark.parametrize("address", ["local", "auto"])
def test_a_cluster_is_never_started(project, tmp_path, capsys, monkeypatch, address):
    monkeypatch.setattr("ray.init", lambda **_: pytest.fail("Ray was asked to start"))
    monkeypatch.setenv("RAY_ADDRESS", "local")
    status, _, err = run_command(capsys, "study", project, "--ray", address, "--out", tmp_path / "out")
    assert (status, "a running cluster" in err) == (2, True)
