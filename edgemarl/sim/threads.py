"""Spreads a batch of episodes over threads.

Plain threads run kernels that release the GIL. Numba's own thread pools are avoided: one aborts after a fork, and the
other when two Python threads use it at once.
"""

import functools
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from edgemarl.errors import InputError

# Waking a thread takes about as long as writing this many observed values.
_VALUES_WORTH_A_THREAD = 200_000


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


def for_episodes(work: Callable[[int, int], object], episodes: int, values_each: int) -> None:
    """Call `work(first, stop)` on ranges that together cover the episodes, in parallel where that pays."""
    parts = min(episodes, episodes * values_each // _VALUES_WORTH_A_THREAD)
    if parts > 1:
        parts = min(parts, thread_count())
    if parts <= 1:
        work(0, episodes)
        return
    edges = [episodes * part // parts for part in range(parts + 1)]
    pool = _pool(os.getpid())
    futures = [pool.submit(work, edges[part], edges[part + 1]) for part in range(1, parts)]
    try:
        work(0, edges[1])
    finally:
        wait(futures)
    for future in futures:
        future.result()


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="edgemarl")
