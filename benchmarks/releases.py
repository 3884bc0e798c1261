"""Runs the same code under this checkout and under the first release, which it takes from the git history."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

FIRST_RELEASE = "6e0476083de928487f52d85e728a96498b383689"
BENCHMARKS = Path(__file__).resolve().parent
_OBEY = "import sys\nfor line in sys.stdin:\n    exec(line)\n    print(flush=True)"


class Version:
    """A copy of edgemarl's source, and a process that has it on its path."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [root, BENCHMARKS]))}
        self._environment.pop("PYTHONDONTWRITEBYTECODE", None)
        self._process = subprocess.Popen(
            [sys.executable, "-c", _OBEY],
            cwd=root,
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, line: str) -> None:
        """Run a line of Python in the lasting process, and wait for it."""
        print(line, file=self._process.stdin, flush=True)
        if not self._process.stdout.readline():
            raise RuntimeError(f"{line} failed in {self._root}")

    def command(self, *arguments: str, **variables: str) -> None:
        """Run `edgemarl` in a new process, with some more environment variables."""
        program = [sys.executable, "-m", "edgemarl", *arguments]
        subprocess.run(
            program, cwd=self._root, env=self._environment | variables, check=True, stdout=subprocess.DEVNULL
        )

    def close(self) -> None:
        """End the lasting process."""
        self._process.communicate()


@contextlib.contextmanager
def versions() -> Iterator[tuple[Version, Version]]:
    """Give this checkout, and the first release."""
    archive = subprocess.run(
        ["git", "archive", FIRST_RELEASE], cwd=BENCHMARKS.parent, check=True, stdout=subprocess.PIPE
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        with contextlib.closing(Version(BENCHMARKS.parent)) as now, contextlib.closing(Version(Path(folder))) as first:
            yield now, first
