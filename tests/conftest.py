import os
import shutil
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

import edgemarl
from edgemarl.core.registry import REGISTRIES
from edgemarl.core.tasks import load_task
from edgemarl.errors import MissingExtraError

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


OPTIONAL = {"libcachesim", "nbclient", "playwright", "ray", "safetensors", "sb3_contrib", "stable_baselines3"}
OPTIONAL |= {"pandas", "sumo", "supersuit", "topohub", "torch", "wandb"}


def pytest_addoption(parser):
    parser.addoption("--core", action="store_true", help="Skip the tests that need a package which is not installed.")
    parser.addoption("--quick", action="store_true", help="Leave out the tests that are marked as long.")


@pytest.hookimpl(tryfirst=True)  # Before -m selects.
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker("long")
    if config.getoption("--quick"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("long")])
        items[:] = [item for item in items if not item.get_closest_marker("long")]


class CoreOnly:
    """Turns the lack of an optional package into a skip."""

    @staticmethod
    def lacking(error):
        while error is not None:
            if isinstance(error, MissingExtraError) or (isinstance(error, ImportError) and error.name in OPTIONAL):
                return f"needs an extra: {error}"
            error = error.__cause__
        return None

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self, collector):
        report = yield
        if report.failed and (reason := self.lacking(report.call.excinfo.value)):
            report.outcome, report.longrepr = "skipped", (str(collector.path), 0, reason)
        return report

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item, call):
        report = yield
        if report.failed and call.excinfo and (reason := self.lacking(call.excinfo.value)):
            report.outcome, report.longrepr = "skipped", (str(item.path), 0, reason)
        return report

    def pytest_runtest_setup(self, item):
        if item.get_closest_marker("trains"):
            pytest.skip("needs an extra: train")


def pytest_configure(config):
    if config.getoption("--core"):
        config.pluginmanager.register(CoreOnly())
    # Tests change directory, which would break a relative path.
    if os.environ.get("EDGEMARL_DATA"):
        os.environ["EDGEMARL_DATA"] = str(Path(os.environ["EDGEMARL_DATA"]).resolve())


@pytest.fixture(scope="session", autouse=True)
def _cache_of_the_session(tmp_path_factory):
    os.environ["EDGEMARL_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _cache_of_the_test(_cache_of_the_session, monkeypatch):
    """Keeps a test from reading reference scores that another has measured."""
    monkeypatch.setenv("EDGEMARL_CACHE", str(Path(os.environ["EDGEMARL_CACHE"], uuid.uuid4().hex)))


@pytest.fixture(autouse=True)
def _forget_extensions():
    yield
    for registry in REGISTRIES:
        registry.entries = {name: entry for name, entry in registry.entries.items() if not entry.extension}


@pytest.fixture(scope="session")
def real_data():
    """Finds a public data set under $EDGEMARL_DATA. Without that variable the test skips."""

    def find(name):
        root = os.environ.get("EDGEMARL_DATA")
        if not root or not (Path(root) / name).exists():
            # A CI run that was given the data must not pass by skipping.
            (pytest.fail if root and os.environ.get("CI") else pytest.skip)(f"needs {name} under $EDGEMARL_DATA")
        return Path(root) / name

    return find


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    executable = os.environ.get("EDGEMARL_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        executable = None
    if executable is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "needs playwright, and chromium on PATH or in $EDGEMARL_CHROMIUM"
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture(params=edgemarl.list_tasks())
def task_id(request, real_data):
    """Each built-in task in turn."""
    if dataset := load_task(request.param).scenario.settings().get("dataset"):
        real_data({"movielens": "ml-100k"}.get(dataset, dataset))
    return request.param
