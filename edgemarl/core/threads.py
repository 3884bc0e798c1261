"""Spreads a batch of episodes over threads.

Plain threads run kernels that release the GIL. Numba's own thread pools are avoided: one aborts after a fork, and the
other when two Python threads use it at once.
"""

import functools
import itertools
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from edgemarl.errors import InputError

# Waking a thread takes about as long as writing this many observed values.
_VALUES_WORTH_A_THREAD = 200_000

_Work = Callable[[int, int], object]


def thread_count() -> int:
    """Return how many threads a simulator may use: as the environment says, else every core, or one in a worker."""
    asked = os.environ.get("EDGEMARL_THREADS")
    if asked:
        if not asked.isdecimal() or int(asked) < 1:
            raise InputError(f'EDGEMARL_THREADS is "{asked}", but it should be a whole number above 0')
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Cluster schedulers and Ray tell a process its share of the machine through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    if share.isdecimal() and int(share) > 0:
        return min(int(share), cores)
    return cores if multiprocessing.parent_process() is None else 1


def for_episodes(work: _Work, episodes: int, values_each: int) -> None:
    """Call `work(first, stop)` on ranges that together cover the episodes, in parallel where that pays."""
    _share(work, _edges(episodes, values_each))


def for_checked_episodes(
    check: Callable[[], None], prepare: _Work, work: _Work, episodes: int, values_each: int
) -> None:
    """Call `prepare` and then `work` on each range, as `for_episodes` does. If `check` raises, no `work` is done.

    The other threads wake up and prepare during the check, so `prepare` must change nothing that lasts.
    """
    edges = _edges(episodes, values_each)
    if len(edges) == 2:
        check()
        prepare(*edges)
        work(*edges)
        return
    passed: Future[bool] = Future()

    def in_order(first: int, stop: int) -> None:
        if first == 0:
            check()
            passed.set_result(True)
        prepare(first, stop)
        if passed.result():
            work(first, stop)

    def release() -> None:
        if not passed.done():
            passed.set_result(False)

    _share(in_order, edges, release)


def _edges(episodes: int, values_each: int) -> list[int]:
    parts = min(episodes, episodes * values_each // _VALUES_WORTH_A_THREAD)
    parts = min(parts, thread_count()) if parts > 1 else 1
    return [episodes * part // parts for part in range(parts + 1)]


def _share(work: _Work, edges: list[int], release: Callable[[], None] = lambda: None) -> None:
    """Do the first range in this thread. However that ends, call `release` before waiting for the others."""
    if len(edges) == 2:
        work(*edges)
        return
    pool, futures = _pool(os.getpid()), []
    try:
        for first, stop in itertools.pairwise(edges[1:]):
            futures.append(pool.submit(work, first, stop))
        work(0, edges[1])
    finally:
        release()
        wait(futures)
    for future in futures:
        future.result()


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="edgemarl")
