import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import edgemarl
from edgemarl.resources import shipped

SCRIPT = """
import edgemarl, os
assert not os.access(os.path.dirname(edgemarl.__file__), os.W_OK)
env = edgemarl.make_env("transient_cache-v0")
env.reset(seed=0)
print(list(env.step({"router_0": 1})[1]))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_an_install_works_where_neither_it_nor_the_home_folder_can_be_written(tmp_path):
    # Root writes anywhere, unless it gives that right up.
    humble = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []
    if humble and not shutil.which("setpriv"):
        pytest.skip("needs setpriv when run as root")
    shutil.copytree(Path(edgemarl.__file__).parent, tmp_path / "edgemarl", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(shipped("tasks"), tmp_path / "edgemarl/_shipped/tasks", dirs_exist_ok=True)
    folders = [tmp_path, *(path for path in tmp_path.rglob("*") if path.is_dir())]
    for folder in folders:
        folder.chmod(0o555)
    try:
        done = subprocess.run(
            [*humble, sys.executable, "-c", SCRIPT],
            cwd=tmp_path,
            env={"HOME": tmp_path},
            capture_output=True,
            text=True,
        )
    finally:
        for folder in folders:
            folder.chmod(0o755)
    assert (done.stdout, done.stderr) == ("['router_0']\n", "")
    assert not list(tmp_path.rglob("*.nbi"))
