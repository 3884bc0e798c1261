"""Compares replaying CloudPhysics under `lru` with libcachesim's LRU cache.

    python benchmarks/replay.py $EDGEMARL_DATA/cloudphysics/cloudPhysicsIO.oracleGeneral.bin

Both sides read the file and replay it from empty caches. Times are CPU seconds, the median of several after a warm-up.
"""

import argparse
import functools
import statistics
import sys
import time
from collections.abc import Callable

import libcachesim
from measuring import Report

from edgemarl.core.tasks import load_task
from edgemarl.evaluation.loading import resolve
from edgemarl.scoring.rollout import roll_out

# For each number of servers. libcachesim has one cache.
TARGETS = {1: 0.8, 10: 0.3}
CAPACITY = 128 * 2**20
REPEATS = 51
# libcachesim's default table of 2**24 buckets takes longer to touch than this trace does to replay.
HASH_POWER = 16


def replay_with_edgemarl(servers: int, trace: str) -> float:
    """Return how many requests were served."""
    task = load_task("server_select-v0", {"trace": trace, "capacity": CAPACITY, "servers": servers})
    return roll_out(resolve("lru", task), task, "test", [0])["requests"][0]


def replay_with_libcachesim(trace: str) -> None:
    """Replay the trace inside the library."""
    reader = libcachesim.TraceReader(trace, libcachesim.TraceType.ORACLE_GENERAL_TRACE)
    libcachesim.LRU(CAPACITY, hashpower=HASH_POWER).process_trace(reader)


def seconds(replay: Callable[[str], object], trace: str) -> float:
    """Return the CPU time of one replay."""
    start = time.process_time()
    replay(trace)
    return time.process_time() - start


def main() -> None:
    """Print the rates and their ratios, and fail if one misses its target."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trace", help="a trace in the oracleGeneral format")
    trace = parser.parse_args().trace
    report = Report()
    for servers, target in TARGETS.items():
        replays = (functools.partial(replay_with_edgemarl, servers), replay_with_libcachesim)
        requests, _ = (replay(trace) for replay in replays)
        times = [[seconds(replay, trace) for replay in replays] for _ in range(REPEATS)]
        ours, theirs = (requests / statistics.median(side) for side in zip(*times, strict=True))
        report.at_least(f"servers={servers}: {ours:,.0f} requests a second, over {theirs:,.0f}", ours / theirs, target)
    sys.exit(report.missed)


if __name__ == "__main__":
    main()
