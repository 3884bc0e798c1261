"""Evaluates a submitted policy in a process of its own, so that a hang or a crash can be named and ended.

This is no sandbox: the policy runs with all the rights of the user.
"""

import ctypes
import functools
import json
import mmap
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.core.policies.federation import Federation
from edgemarl.core.policies.heuristic import fair_heuristics
from edgemarl.core.policies.inside import InSimulator
from edgemarl.core.policies.protocol import (
    CentralPolicy,
    Controller,
    MakePolicy,
    PerType,
    TaskInfo,
    oracle,
    sends_messages,
)
from edgemarl.core.policies.team import PolicyError
from edgemarl.core.tasks import Task, load_task
from edgemarl.core.views.policies import ActsInView, view_of
from edgemarl.errors import InputError, MissingExtraError
from edgemarl.evaluation.evaluator import score_policy
from edgemarl.evaluation.loading import resolve
from edgemarl.evaluation.naming import parse_policy
from edgemarl.evaluation.user_code import seed_global_generators
from edgemarl.files import write_atomically
from edgemarl.leaderboard.checks import ORACLE_REFUSAL
from edgemarl.leaderboard.entry import RejectedError
from edgemarl.leaderboard.independence import check_independence
from edgemarl.processes import Child, serve
from edgemarl.scoring.results import Result
from edgemarl.scoring.rollout import BATCH, Progress, play_batch, roll_out, silent

TIMEOUT_SECONDS = 60.0
# Loading may import torch or TensorFlow.
_LOADING_ALLOWANCE = 5
_POLL_SECONDS = 0.05
_REQUEST, _STATUS, _ANSWER = "request.json", "status", "answer.json"


class Replay(NamedTuple):
    """A policy's result on the test seeds, and its ranked metric on each fresh seed."""

    result: Result
    fresh: list[float]


def replay_policy(
    policy: str,
    task: Task,
    fresh_seeds: Sequence[int] = (),
    timeout: float = TIMEOUT_SECONDS,
    progress: Progress = silent,
    view: str | None = None,
) -> Replay:
    """Evaluate on the test seeds, and then on `fresh_seeds`. One call to the policy may take `timeout` seconds.

    A policy that is not built in is rejected if it uses the other episodes of its batch.
    """
    if parse_policy(policy, task).is_built_in:
        make_policy = resolve(policy, task, view)
        replay = _roll_out(lambda: make_policy, policy, task, fresh_seeds, progress)
    else:
        replay = _replay_apart(policy, view, task, fresh_seeds, timeout, progress)
    if names := ", ".join(replay.result.extensions):
        raise RejectedError(f"{policy} needs the extension {names}, so its score is not official; submit an SB3 .zip")
    if not replay.result.official:
        raise InputError(f"{task.id} or its view differs here from the published one; reinstall edgemarl")
    return replay


def run_progress(progress: Progress, verb: str, index: int, policies: Sequence[str]) -> Progress:
    """Return what reports on one of an entry's runs. It is announced at once, since a policy may take long to load."""
    activity = f"{verb} {policies[index]}" if len(policies) == 1 else f"{verb} run {index + 1} of {len(policies)}"
    progress(activity, 0, 1)
    return lambda _, done, total: progress(activity, done, total)


def _roll_out(
    load: Callable[[], MakePolicy], name: str, task: Task, seeds: Sequence[int], progress: Progress
) -> Replay:
    """Start each batch as the test batch started, random numbers included.

    Otherwise a policy that makes one random choice for a whole batch could do worse on fresh episodes by chance.
    """
    result = score_policy(load(), task, progress=progress)
    fresh = []
    for first in range(0, len(seeds), BATCH):
        metrics = roll_out(load(), task, "test", seeds[first : first + BATCH], progress, name)
        fresh += metrics[task.family.ranked].tolist()
    return Replay(result.model_copy(update={"policy": name}), fresh)


class _Status(ctypes.Structure):
    """What the policy's process is doing, in shared memory, which stays readable whatever becomes of that process."""

    _fields_ = (
        ("calls", ctypes.c_int64),
        ("allowance", ctypes.c_int64),  # In timeouts. Zero while the simulator has the turn.
        ("activity", ctypes.c_char * 200),
        ("done", ctypes.c_int64),
        ("total", ctypes.c_int64),
    )

    @classmethod
    def of(cls, folder: Path) -> "_Status":
        with (folder / _STATUS).open("r+b") as file:
            return cls.from_buffer(mmap.mmap(file.fileno(), 0))

    def timed(self, activity: str, call: Callable[[], Any], allowance: int = 1) -> Any:
        self.calls += 1
        self.activity, self.allowance = activity.encode(), allowance
        try:
            return call()
        finally:
            self.allowance = 0

    def report(self, activity: str, done: int, total: int) -> None:
        self.done, self.total = done, total


def _replay_apart(
    policy: str, view: str | None, task: Task, fresh_seeds: Sequence[int], timeout: float, progress: Progress
) -> Replay:
    with tempfile.TemporaryDirectory(prefix="edgemarl-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        (folder / _REQUEST).write_text(json.dumps([policy, view, task.id, list(fresh_seeds)]))
        (folder / _STATUS).write_bytes(bytes(_Status(activity=b"its process, while starting,")))
        child, status = Child(__name__, folder, output=2), _Status.of(folder)  # Standard output is for the verdict.
        try:
            _await(child, status, timeout, policy, progress)
        finally:
            child.stop()
        if not (folder / _ANSWER).exists():
            raise PolicyError(f"{policy}: {status.activity.decode()} crashed, with exit status {child.returncode}")
        # JSON, because unpickling would let the policy's code into this process.
        answer = json.loads((folder / _ANSWER).read_bytes())
    if "rejection" in answer:
        raise RejectedError(answer["rejection"])
    if "error" in answer:
        raise PolicyError(f"{policy}: {answer['error']}")
    return Replay(Result.model_validate(answer["result"]), answer["fresh"])


def _await(child: Child, status: _Status, timeout: float, policy: str, progress: Progress) -> None:
    calls, since = -1, 0.0
    while child.poll() is None:
        time.sleep(_POLL_SECONDS)
        if status.total:
            progress(policy, status.done, status.total)
        limit = timeout * status.allowance
        if status.calls != calls or not limit:
            calls, since = status.calls, time.monotonic()
        elif time.monotonic() - since > limit:
            fault = f"{status.activity.decode()} gave no answer in {limit:g} s; if it is only slow, raise --timeout"
            raise PolicyError(f"{policy}: {fault}")


def _serve(folder: Path) -> None:
    policy, view, task_id, fresh_seeds = json.loads((folder / _REQUEST).read_bytes())
    task, status = load_task(task_id), _Status.of(folder)

    def load(stream: int = 0) -> MakePolicy:
        seed_global_generators()
        make_policy = status.timed("loading", lambda: resolve(policy, task, view), _LOADING_ALLOWANCE)
        seed_global_generators(stream)  # Loading may have imported torch.
        is_own_rule = isinstance(make_policy, InSimulator) and policy in fair_heuristics(task)
        return make_policy if is_own_rule else _watched(make_policy, status)

    def play(seeds: Sequence[int], stream: int) -> NDArray[np.float64]:
        return play_batch(load(stream), task, "test", seeds, stream)[task.family.ranked]

    answer: dict[str, Any]
    try:
        result, fresh = _roll_out(load, policy, task, fresh_seeds, status.report)
        check_independence(result, play)
        answer = {"result": result.model_dump(mode="json"), "fresh": fresh}
    except RejectedError as error:
        answer = {"rejection": str(error)}
    except (InputError, MissingExtraError) as error:
        answer = {"error": str(error)}
    write_atomically(folder / _ANSWER, json.dumps(answer))


def _watched(make_policy: MakePolicy, status: _Status) -> MakePolicy:
    """Return a `make_policy` that acts the same, and notes each call in `status`."""
    if make_policy is oracle or isinstance(make_policy, InSimulator):
        raise InputError(ORACLE_REFUSAL)
    if isinstance(make_policy, Federation):
        raise InputError(
            "the leaderboard does not rank a Federation, since it counts no traffic; compare it in a study"
        )
    if isinstance(make_policy, PerType):
        # Types that share a centralised policy must go on sharing it.
        wrapped = {id(maker): _watched(maker, status) for maker in make_policy.makers.values()}
        return PerType({name: wrapped[id(maker)] for name, maker in make_policy.makers.items()})
    if isinstance(make_policy, CentralPolicy):
        return _WatchedCentral(make_policy, status)
    return _WatchedAgents(make_policy, status)


class _WatchedAgents(ActsInView):
    def __init__(self, make_policy: MakePolicy, status: _Status) -> None:
        self._make_policy, self._status, self.view = make_policy, status, view_of(make_policy)

    def __call__(self, task: TaskInfo, agent: str) -> Any:
        make = functools.partial(self._make_policy, task, agent)
        policy: Any = self._status.timed(f"make_policy for {agent}", make, _LOADING_ALLOWANCE)
        if not callable(getattr(policy, "predict", None)):
            return policy  # The team says what is wrong with it.
        watched = SimpleNamespace(predict=_counted(policy.predict, f"the policy of {agent}", self._status))
        if sends_messages(policy):
            watched.message = _counted(policy.message, f"the message of {agent}", self._status)
        return watched


class _WatchedCentral(CentralPolicy, ActsInView):
    def __init__(self, policy: CentralPolicy, status: _Status) -> None:
        self._policy, self._status, self.view = policy, status, view_of(policy)

    def controller(self, task: TaskInfo) -> Controller:
        inner = self._status.timed("making the controller", lambda: self._policy.controller(task), _LOADING_ALLOWANCE)
        return SimpleNamespace(act=_counted(inner.act, "the controller of all agents", self._status))


def _counted(act: Callable[..., Any], actor: str, status: _Status) -> Callable[..., Any]:
    step = -1

    @functools.wraps(act)  # The team reads from the signature whether to pass masks and messages.
    def timed(*arguments: Any, **keywords: Any) -> Any:
        nonlocal step
        step += 1
        return status.timed(f"at step {step}, {actor}", lambda: act(*arguments, **keywords))

    return timed


if __name__ == "__main__":
    serve(_serve)
