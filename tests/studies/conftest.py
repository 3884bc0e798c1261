from unittest import mock

import pytest

from edgemarl.errors import require_extra
from edgemarl.studies.plan import plan_study
from edgemarl.studies.running import run_study
from tests.studies.support import PROJECT, write

# Drawing is slow, and test_report.py covers it.
BLANK_PLOTS = mock.patch("edgemarl.studies.plots.png", return_value=b"")


@pytest.fixture
def blank_plots():
    with BLANK_PLOTS:
        yield


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The folder of the study in `PROJECT`, as one worker leaves it. Tests only read it."""
    require_extra("train", "stable_baselines3", "this study")
    root = tmp_path_factory.mktemp("reference")
    with BLANK_PLOTS:
        assert run_study(plan_study(write(root, PROJECT)), root / "out", 1).failures == []
    return root / "out"


@pytest.fixture
def project(tmp_path):
    """The study file of a new copy of `PROJECT`."""
    return write(tmp_path, PROJECT)
