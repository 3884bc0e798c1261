"""Logs to Weights & Biases from a separate process, so that nothing wandb does can stop, slow or alter the work."""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from edgemarl.errors import require_extra
from edgemarl.scoring.results import Result
from edgemarl.training.runs import RECORD, WEIGHTS, Run

PATIENCE_SECONDS = 120.0
"""How long wandb may go without progress once the work is over."""
# `wandb agent` names the run that it expects in these. Every run that saw them would write over the one before.
_OF_ONE_RUN = ("WANDB_RUN_ID", "WANDB_SWEEP_ID", "WANDB_SWEEP_PARAM_PATH", "WANDB_RESUME")


def without_wandb_run(environment: Mapping[str, str]) -> dict[str, str]:
    """Return the environment of a process whose wandb runs are its own, and not the one that this process was given."""
    return {name: value for name, value in environment.items() if name not in (*_OF_ONE_RUN, "WANDB_SERVICE")}


class Tracker:
    """Queues calls of `wandb_client.Client`, which describes them. None of them blocks or raises."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._process: subprocess.Popen[str] | None = None
        self._sender = ThreadPoolExecutor(1)
        self._calls: list[Future[None]] = []
        self._faults: set[str] = set()
        self._stopped = False

    def start(self, name: str, config: dict[str, Any], kind: str, group: str | None = None, main: bool = True) -> None:
        """Open a run. The `main` one is that which `wandb agent` expects, unless the caller has opened that itself."""
        taken = getattr(sys.modules.get("wandb"), "run", None) is not None
        given = {key: os.environ[key] for key in _OF_ONE_RUN if key in os.environ and main and not taken}
        self.queue("start", name, config, kind, group, given)

    def queue(self, name: str, *arguments: Any) -> None:
        """Call the client's method `name` in its turn. Paths arrive as text."""
        self._calls.append(self._sender.submit(self._send, (name, *arguments)))

    def close(self, patience: float) -> None:
        """Let wandb catch up for as long as each call takes less than `patience` seconds, and then stop it."""
        try:
            if not all(wait([call], patience).done for call in self._calls):
                self._fault("it was stopped before it had logged everything")
            elif self._process is not None:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.communicate(timeout=patience)
        finally:
            self._stopped = True
            if self._process is not None:
                self._process.kill()
                self._process.wait()
            self._sender.shutdown(wait=False, cancel_futures=True)

    def _send(self, call: tuple[Any, ...]) -> None:
        if self._stopped:
            return
        try:
            if self._process is None:
                command = [sys.executable, "-P", str(Path(__file__).with_name("wandb_client.py"))]
                self._process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=without_wandb_run(os.environ)
                )
            assert self._process.stdin is not None
            assert self._process.stdout is not None
            print(json.dumps(call, default=os.fspath), file=self._process.stdin, flush=True)
            fault = json.loads(self._process.stdout.readline())
        except (OSError, ValueError):
            fault = "its process ended"
        if fault is not None:
            self._fault(fault)

    def _fault(self, text: str) -> None:
        if text not in self._faults and not self._stopped:
            self._faults.add(text)
            self._warn(f"wandb failed, which does not affect the results on disk: {text}")


@contextlib.contextmanager
def tracking(warn: Callable[[str], None]) -> Iterator[Tracker]:
    """Give a tracker, and wait for it at the end. `warn` is told of each fault."""
    require_extra("wandb", "wandb", "--wandb")
    tracker, patience = Tracker(warn), 5.0  # After an error or Ctrl-C, nobody wants to wait.
    try:
        yield tracker
        patience = PATIENCE_SECONDS
    finally:
        tracker.close(patience)


def result_summary(result: Result) -> dict[str, Any]:
    """Return what a wandb run's summary holds of a result."""
    low, high = result.interval or (None, None)
    means = {f"{result.split}/{name}": metric.mean for name, metric in result.metrics.items()}
    return {"score": result.score, "score_low": low, "score_high": high, "official": result.official, **means}


class RunLog:
    """Follows one training run."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._points: int | None = None

    def record(self, run: Run) -> None:
        """Log what is new in a record of the run. A resumed run's first record brings its whole curve so far."""
        if self._points is None:
            progress = {"finished", "steps", "seconds", "curve", "validation", "statistics"}
            config = run.model_dump(exclude={"format", *progress})
            self._tracker.start(f"{run.baseline} on {run.task}, seed {run.seed}", config, "train")
        self._tracker.queue("curve", run.curve[self._points :])
        self._points = len(run.curve)

    def finish(self, run: Run, folder: Path, result: Result) -> None:
        """Log the finished run's validations, weights and score."""
        for points in run.validation_curves(result.table_metrics).values():
            self._tracker.queue("curve", points)
        self._tracker.queue("files", "model", [folder / RECORD, folder / WEIGHTS])
        self._tracker.queue(
            "finish", result_summary(result) | run.model_dump(include={"steps", "seconds", "statistics"})
        )
