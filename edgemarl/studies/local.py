"""Runs jobs on this machine, each in a new process, so that no job can harm or influence another."""

import os
import shutil
import signal
import site
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from pathlib import Path

from edgemarl.errors import InputError
from edgemarl.files import write_atomically
from edgemarl.processes import Child
from edgemarl.studies.jobs import ERROR, JOB, LOG, OUTCOME, Job
from edgemarl.training.tracking import without_wandb_run

Ended = Generator[tuple[str, str | None], None, None]
"""Yields each job's key as it ends, with what went wrong, if anything did. Closing it stops the rest."""

_Fetch = Callable[[str, Path], object]
_COPIES = ".inputs"


def run_locally(jobs: Mapping[str, Job], fetch: _Fetch, folder: Path, workers: int, timeout: float | None) -> Ended:
    """Do each job in `folder / key`. `fetch(name, path)` copies an input to `path`. `timeout` is in minutes."""
    for copies in folder.glob(f"*/{_COPIES}"):  # What a killed driver left.
        shutil.rmtree(copies, ignore_errors=True)
    waiting, retried = deque(jobs), set()
    running: dict[str, _Worker] = {}
    try:
        while waiting or running:
            if waiting and len(running) < workers:
                key = waiting.popleft()
                try:
                    running[key] = _Worker(jobs[key], fetch, (folder / key).absolute())
                except (OSError, InputError) as error:
                    yield key, f"it could not be started: {error}"
                continue
            time.sleep(0.02)
            for key, worker in list(running.items()):
                status = worker.process.poll()
                if status is None and (timeout is None or time.monotonic() - worker.started < 60 * timeout):
                    continue
                running.pop(key).stop()
                if (worker.folder / OUTCOME).exists():
                    yield key, None
                elif status is None:
                    yield key, f"it was stopped after timeout_minutes = {timeout:g}"
                elif (worker.folder / ERROR).exists():
                    yield key, (worker.folder / ERROR).read_text(encoding="utf-8")
                elif key in retried:
                    cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
                    yield key, f"its process died twice ({cause})"
                else:  # The cause may have passed, as when the machine was short of memory.
                    retried.add(key)
                    waiting.appendleft(key)
    finally:
        for worker in running.values():
            worker.stop()


class _Worker:
    def __init__(self, job: Job, fetch: _Fetch, folder: Path) -> None:
        self.folder, self.started = folder, time.monotonic()
        self._copies = folder / _COPIES
        write_atomically(folder / JOB, job.to_json(), overwrite=True)
        for name in (OUTCOME, ERROR):
            (folder / name).unlink(missing_ok=True)
        with (folder / LOG).open("ab") as log:
            home, environment = self._copy_inputs(job, fetch), without_wandb_run(os.environ)
            self.process = Child("edgemarl.studies.worker", folder, log, home, environment, _import_paths(job))

    def _copy_inputs(self, job: Job, fetch: _Fetch) -> Path:
        """Return a stand-in for the study file's folder. It holds only what the job's key covers, as on a cluster."""
        shutil.rmtree(self._copies, ignore_errors=True)
        names = job.relative_inputs()
        home = self._copies.joinpath(*"_" * max((Path(name).parts.count("..") for name in names), default=0))
        home.mkdir(parents=True, exist_ok=True)
        for name in names:
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            fetch(name, home / name)
        return home

    def stop(self) -> None:
        self.process.stop()
        shutil.rmtree(self._copies, ignore_errors=True)


def _import_paths(job: Job) -> list[Path]:
    """Return where this process found those of the job's packages that are not installed."""
    packages = (sys.modules.get(plugin.partition(".")[0]) for plugin in job.plugins if not plugin.endswith(".py"))
    roots = [Path(folder).parent for package in packages for folder in getattr(package, "__path__", ())]
    return [root for root in roots if str(root) not in site.getsitepackages()]
