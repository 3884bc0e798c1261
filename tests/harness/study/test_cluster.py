import subprocess
import sys
import tempfile

import pytest

from tests.harness.study import loopback_cluster
from tests.harness.study.support import comparable, start, write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Ray supports clusters on Linux only")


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


def test_two_nodes_give_what_one_worker_does_even_if_a_ray_worker_is_killed(reference, project, tmp_path, cluster):
    # Each of the two training runs waits for the other, so each node must take one. One first kills its Ray worker.
    hook = f"""
        import os, pathlib, signal, time

        here = pathlib.Path({str(tmp_path)!r})
        assert not pathlib.Path.cwd().is_relative_to(here) and not cell.folder.is_relative_to(here)
        if cell.seed == 0 and not (here / "killed").exists():
            (here / "killed").touch()
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(300)
        (here / (os.environ["NODE_NAME"] + ".node")).touch()
        while len(list(here.glob("*.node"))) < 2:
            time.sleep(0.05)
    """
    write(tmp_path, {"hook.py": hook})
    address, env = cluster
    with start("-m", "edgemarl", "study", project, "--ray", address, "--out", tmp_path / "out", env=env) as driver:
        try:
            assert driver.wait(300) == 0
        finally:
            driver.kill()
    assert (tmp_path / "killed").exists()
    assert {path.stem for path in tmp_path.glob("*.node")} == {"first", "second"}
    assert comparable(tmp_path / "out") == comparable(reference)
