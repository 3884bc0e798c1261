import contextlib
from unittest import mock

import pytest

from edgemarl.errors import require_extra
from edgemarl.studies.expansion import plan_study
from edgemarl.studies.running import run_study
from tests.studies.support import PROJECT, write


# Drawing is slow, and test_report.py covers it.
@contextlib.contextmanager
def not_drawing():
    with (
        mock.patch("edgemarl.studies.figures.png", return_value=b""),
        mock.patch("edgemarl.studies.figures.pdf", return_value=b""),
    ):
        yield


@pytest.fixture
def blank_plots():
    with not_drawing():
        yield


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The folder of the study in `PROJECT`, as one worker leaves it. Tests only read it."""
    require_extra("train", "stable_baselines3", "this study")
    root = tmp_path_factory.mktemp("reference")
    with not_drawing():
        assert run_study(plan_study(write(root, PROJECT)), root / "out", 1).failures == []
    return root / "out"


@pytest.fixture
def project(tmp_path):
    """The study file of a new copy of `PROJECT`."""
    return write(tmp_path, PROJECT)
