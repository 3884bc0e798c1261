import os
from pathlib import Path

import pytest
from hypothesis import settings

import edgemarl
from edgemarl.registry import load_task

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    # Tests change directory, which would break a relative path.
    if os.environ.get("EDGEMARL_DATA"):
        os.environ["EDGEMARL_DATA"] = str(Path(os.environ["EDGEMARL_DATA"]).resolve())


@pytest.fixture(scope="session")
def real_data():
    """Finds a public data set under $EDGEMARL_DATA. Where it is absent the test skips, or fails in CI."""

    def find(name):
        root = os.environ.get("EDGEMARL_DATA")
        if not root or not (Path(root) / name).exists():
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {name} under $EDGEMARL_DATA")
        return Path(root) / name

    return find


@pytest.fixture(params=edgemarl.list_tasks())
def task_id(request, real_data):
    """Each built-in task in turn."""
    if getattr(load_task(request.param).scenario, "dataset", None):
        real_data("ml-100k")
    return request.param
