"""Runs jobs on a Ray cluster. Inputs go out and folders come back through Ray, so nodes need no shared disk."""

import logging
import re
import shutil
import socket
import tempfile
from collections.abc import Mapping
from pathlib import Path

import ray

from edgemarl.errors import InputError
from edgemarl.studies.jobs import ERROR, OUTCOME, RUN, Job, put_files, replace_training, trained_files
from edgemarl.studies.local import Ended, run_locally

_RETRIES_AFTER_LOSING_A_NODE = 2
_CONNECT_SECONDS = 20
_HOST_AND_PORT = re.compile(r"\[?(?P<host>[^/]+?)]?:(?P<port>[0-9]+)")


def run_on_ray(jobs: Mapping[str, Job], home: Path, folder: Path, address: str, timeout: float | None) -> Ended:
    """Do each job on one core of the cluster at `address`, and put what it leaves in `folder / key`."""
    if not jobs:
        return
    try:
        if match := _HOST_AND_PORT.fullmatch(address):
            # Where nothing listens, Ray keeps trying for minutes.
            socket.create_connection((match["host"], int(match["port"])), _CONNECT_SECONDS).close()
        ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    except (OSError, OverflowError, RuntimeError, ValueError) as error:
        raise InputError(f'cannot join a Ray cluster at "{address}": {error}') from error
    try:
        remote = ray.remote(num_cpus=1, max_retries=_RETRIES_AFTER_LOSING_A_NODE)(_on_node)
        names = {name for job in jobs.values() for name in job.relative_inputs()}
        contents = {name: ray.put((home / name).read_bytes()) for name in names}
        pending = {
            remote.remote(
                job, timeout, trained_files(folder / key), *(contents[name] for name in job.relative_inputs())
            ): key
            for key, job in jobs.items()
        }
        while pending:
            (ready,), _ = ray.wait(list(pending))
            key = pending.pop(ready)
            try:
                failure, files = ray.get(ready)
                if OUTCOME in files:  # Clear away what an unfinished attempt left.
                    shutil.rmtree(folder / key / RUN, ignore_errors=True)
                    (folder / key / ERROR).unlink(missing_ok=True)
                put_files(folder / key, files)
            except InputError as error:
                failure = str(error)
            except ray.exceptions.RayError as error:
                failure = _worded(error)
            yield key, failure
    finally:
        ray.shutdown()


def _on_node(
    job: Job, timeout: float | None, trained: dict[str, bytes], *contents: bytes
) -> tuple[str | None, dict[str, bytes]]:
    inputs = dict(zip(job.relative_inputs(), contents, strict=True))
    with tempfile.TemporaryDirectory(prefix="edgemarl-") as scratch:
        replace_training(Path(scratch, job.key()), trained)
        ((key, failure),) = run_locally(
            {job.key(): job}, lambda name, path: path.write_bytes(inputs[name]), Path(scratch), 1, timeout
        )
        folder = Path(scratch, key)
        # A failed attempt must not replace the checkpoint of one made at the driver.
        files = (path for path in (folder.glob if failure else folder.rglob)("*") if path.is_file())
        return failure, {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def _worded(error: Exception) -> str:
    text = str(error).strip()
    if "ModuleNotFoundError" in text:
        return f"every node needs the same edgemarl installed, but one reports: {text.splitlines()[-1]}"
    return f"Ray could not run it ({type(error).__name__}): {text}"
