"""Compares replaying CloudPhysics under `lru` on ten servers with libcachesim's single LRU cache.

    python benchmarks/replay.py $EDGEMARL_DATA/cloudphysics/cloudPhysicsIO.oracleGeneral.bin

Both sides read the file and replay it from empty caches. Times are CPU seconds, the median of several after a warm-up.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Callable

import libcachesim

from edgemarl.evaluation.loading import resolve
from edgemarl.registry import load_task
from edgemarl.scoring.rollout import roll_out

TARGET = 0.3
CAPACITY = 128 * 2**20
REPEATS = 9
# libcachesim's default table of 2**24 buckets takes longer to touch than this trace does to replay.
HASH_POWER = 16


def replay_with_edgemarl(trace: str) -> float:
    """Return how many requests were served."""
    task = load_task("server_select-v0", {"trace": trace, "capacity": CAPACITY})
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
    """Print both rates and their ratio, and fail if that is below the target."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trace", help="a trace in the oracleGeneral format")
    trace = parser.parse_args().trace
    requests = replay_with_edgemarl(trace)
    replay_with_libcachesim(trace)
    times = [(seconds(replay_with_edgemarl, trace), seconds(replay_with_libcachesim, trace)) for _ in range(REPEATS)]
    ours, theirs = (requests / statistics.median(side) for side in zip(*times, strict=True))
    print(f"edgemarl, ten servers:  {ours:,.0f} requests a second")
    print(f"libcachesim, one cache: {theirs:,.0f} requests a second")
    print(f"ratio: {ours / theirs:.2f} (target: at least {TARGET})")
    sys.exit(int(ours / theirs < TARGET))


if __name__ == "__main__":
    main()
