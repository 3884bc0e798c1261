"""Evaluates a submitted policy in a process of its own, so that a hang or a crash can be named and ended.

This is no sandbox: the policy runs with all the rights of the user.
"""

import ctypes
import functools
import json
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.errors import InputError, MissingExtraError
from edgemarl.evaluation.evaluator import score_policy
from edgemarl.evaluation.loading import resolve
from edgemarl.evaluation.naming import parse_policy
from edgemarl.evaluation.user_code import seed_global_generators
from edgemarl.leaderboard.checks import ORACLE_REFUSAL
from edgemarl.leaderboard.entry import RejectedError
from edgemarl.leaderboard.independence import check_independence
from edgemarl.policies.federation import Federation
from edgemarl.policies.protocol import CentralPolicy, Controller, MakePolicy, PerType, TaskInfo, oracle
from edgemarl.policies.team import PolicyError
from edgemarl.registry import Task, load_task
from edgemarl.scoring.results import Result
from edgemarl.scoring.rollout import BATCH, Progress, play_batch, roll_out, silent
from edgemarl.views.policies import ActsInView, view_of

TIMEOUT_SECONDS = 60.0
# Loading may import torch or TensorFlow.
_LOADING_ALLOWANCE = 5
_POLL_SECONDS = 0.05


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
    if not replay.result.official:
        raise InputError(f"{task.id} or its view differs here from the published one; reinstall edgemarl")
    return replay


def run_label(index: int, policies: Sequence[str]) -> str:
    """Return what to call one of an entry's runs while it is evaluated."""
    return policies[index] if len(policies) == 1 else f"run {index + 1} of {len(policies)}"


def labelled(progress: Progress, activity: str) -> Progress:
    """Announce an activity at once, since a policy may take long to load. Return what reports on it."""
    progress(activity, 0, 1)
    return lambda _, done, total: progress(activity, done, total)


def _roll_out(
    load: Callable[[], MakePolicy], name: str, task: Task, seeds: Sequence[int], progress: Progress
) -> Replay:
    """Start each batch as the test batch started, random numbers included.

    Otherwise a policy that makes one random choice for a whole batch could do worse on fresh episodes by chance.
    """
    result = score_policy(load(), task, progress=lambda _, done, total: progress(name, done, total))
    fresh = []
    for first in range(0, len(seeds), BATCH):
        metrics = roll_out(load(), task, "test", seeds[first : first + BATCH], progress, name)
        fresh += metrics[task.scenario.ranked].tolist()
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
    context = multiprocessing.get_context("spawn")
    status: Any = context.RawValue(_Status)
    status.activity = b"its process, while starting,"
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(policy, view, task.id, list(fresh_seeds), status, sender))
    process.start()
    sender.close()
    try:
        answer = _await(receiver, process, status, timeout, functools.partial(progress, policy))
    except PolicyError as error:
        raise PolicyError(f"{policy}: {error}") from None
    finally:
        process.kill()
        process.join()
        receiver.close()
    return Replay(Result.model_validate(answer["result"]), answer["fresh"])


def _await(
    receiver: Connection, process: BaseProcess, status: _Status, timeout: float, progress: Callable[[int, int], None]
) -> Any:
    calls, since = -1, 0.0
    while not receiver.poll(_POLL_SECONDS) and process.is_alive():
        if status.total:
            progress(status.done, status.total)
        limit = timeout * status.allowance
        if status.calls != calls or not limit:
            calls, since = status.calls, time.monotonic()
        elif time.monotonic() - since > limit:
            raise PolicyError(
                f"{status.activity.decode()} gave no answer in {limit:g} s; if it is only slow, raise --timeout"
            )
    try:
        # JSON, because unpickling would let the policy's code into this process.
        answer = json.loads(receiver.recv_bytes()) if receiver.poll() else None
    except (EOFError, OSError):
        answer = None
    if answer is None:
        process.join(timeout)
        raise PolicyError(f"{status.activity.decode()} crashed, with exit status {process.exitcode}")
    if "rejection" in answer:
        raise RejectedError(answer["rejection"])
    if "error" in answer:
        raise PolicyError(answer["error"])
    return answer


def _serve(
    policy: str, view: str | None, task_id: str, fresh_seeds: list[int], status: _Status, sender: Connection
) -> None:
    os.dup2(2, 1)  # Standard output is for the verdict.
    task = load_task(task_id)

    def load(stream: int = 0) -> MakePolicy:
        seed_global_generators()
        make_policy = status.timed("loading", lambda: resolve(policy, task, view), _LOADING_ALLOWANCE)
        seed_global_generators(stream)  # Loading may have imported torch.
        return _watched(make_policy, status)

    def play(seeds: Sequence[int], stream: int) -> NDArray[np.float64]:
        return play_batch(load(stream), task, "test", seeds, stream)[task.scenario.ranked]

    answer: dict[str, Any]
    try:
        result, fresh = _roll_out(load, policy, task, fresh_seeds, status.report)
        check_independence(result, play)
        answer = {"result": result.model_dump(mode="json"), "fresh": fresh}
    except RejectedError as error:
        answer = {"rejection": str(error)}
    except (InputError, MissingExtraError) as error:
        answer = {"error": str(error)}
    sys.stdout.flush()
    sender.send_bytes(json.dumps(answer).encode())


def _watched(make_policy: MakePolicy, status: _Status) -> MakePolicy:
    """Return a `make_policy` that acts the same, and notes each call in `status`."""
    if make_policy is oracle:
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
        policy = self._status.timed(f"make_policy for {agent}", make, _LOADING_ALLOWANCE)
        if not callable(getattr(policy, "predict", None)):
            return policy  # The team says what is wrong with it.
        return SimpleNamespace(predict=_counted(policy.predict, f"the policy of {agent}", self._status))


class _WatchedCentral(CentralPolicy, ActsInView):
    def __init__(self, policy: CentralPolicy, status: _Status) -> None:
        self._policy, self._status, self.view = policy, status, view_of(policy)

    def controller(self, task: TaskInfo) -> Controller:
        inner = self._status.timed("making the controller", lambda: self._policy.controller(task), _LOADING_ALLOWANCE)
        return SimpleNamespace(act=_counted(inner.act, "the controller of all agents", self._status))


def _counted(act: Callable[..., Any], actor: str, status: _Status) -> Callable[..., Any]:
    step = -1

    @functools.wraps(act)  # The team reads from the signature whether to pass masks.
    def timed(*arguments: Any, **keywords: Any) -> Any:
        nonlocal step
        step += 1
        return status.timed(f"at step {step}, {actor}", lambda: act(*arguments, **keywords))

    return timed
