"""Compares `edgemarl replay` with libcachesim, and checks how the eviction family grows with capacity and log.

    python benchmarks/eviction.py $EDGEMARL_DATA/cloudphysics/cloudPhysicsIO.oracleGeneral.bin

Capacities count objects, except in the second comparison of each policy. libcachesim cannot keep a log in memory, so
its time for a loaded log is its whole time, less that of only reading the log.
"""

import argparse
import functools
import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import libcachesim
import numpy as np
from long_trace import LONG, MOST_BYTES, write_log
from measuring import Report, Stepper, random_actions, seconds_each
from replay import HASH_POWER

import edgemarl
from edgemarl.evaluation.replaying import replay, replay_tasks, unit_of
from edgemarl.families.eviction.classic import CLASSIC

THEIRS = {"fifo": libcachesim.FIFO, "lru": libcachesim.LRU, "arc": libcachesim.ARC, "s3fifo": libcachesim.S3FIFO}
CURVE = [str(200 * 2**power) for power in range(8)]
EPISODES, CAPACITIES = 128, (300, 30_000)


def their_replay(trace: str, policy: str, capacity: int, in_bytes: bool = False) -> None:
    """Read the trace and replay it, inside libcachesim."""
    options = libcachesim.ReaderInitParam(ignore_obj_size=not in_bytes)
    reader = libcachesim.TraceReader(trace, libcachesim.TraceType.ORACLE_GENERAL_TRACE, options)
    THEIRS[policy](capacity, hashpower=HASH_POWER).process_trace(reader)


def compare_replays(trace: str, report: Report) -> None:
    """Time single replays of a loaded log, and a whole curve with the reading."""
    for task in replay_tasks(trace, ["5000", "128MiB"], {}):
        capacity, unit = int(task.scenario.constants()["capacity"][0]), unit_of(task)
        for policy in ("lru", "s3fifo"):
            seconds = seconds_each(
                {
                    "ours": functools.partial(replay, [task], [policy]),
                    "theirs": functools.partial(their_replay, trace, policy, capacity, unit == "bytes"),
                    # A cache of one byte admits nothing, so this is the reading, and a search in an empty table.
                    "reading": functools.partial(their_replay, trace, "fifo", 1, True),
                }
            )
            ratio = (seconds["theirs"] - seconds["reading"]) / seconds["ours"]
            report.at_least(f"{policy} on a loaded log, {capacity:,} {unit}, over libcachesim", ratio, 3)
    seconds = seconds_each(
        {
            "ours": lambda: replay(replay_tasks(trace, CURVE, {}), list(THEIRS)),
            "theirs": lambda: [their_replay(trace, policy, int(each)) for policy in THEIRS for each in CURVE],
        }
    )
    report.at_least(
        "8 capacities and 4 policies, with reading, over libcachesim", seconds["theirs"] / seconds["ours"], 3
    )


def full_cache_stepper(capacity: int) -> Stepper:
    """Return a function that takes a step of one cache that is full, and whose library grows with it."""
    one = {"parents": [-1], "link_ms": 1, "capacity": capacity, "files": 10 * capacity, "lifetime": [1e12, 1e12]}
    simulator: Any = edgemarl.make_simulator("tier_cache-v0", EPISODES, zipf=0, local_share=0, requests=150_000, **one)
    rng = np.random.default_rng(0)
    actions = [random_actions(simulator, rng) for _ in range(64)]
    simulator.reset(range(EPISODES))

    def step() -> None:
        simulator.step(actions[simulator.steps_done % len(actions)])

    while simulator.state.caches["held"].min() < capacity:
        step()
    return step


def peak_of_replay(log: Path) -> int:
    """Return the peak memory, in bytes, of a process that replays a log under every classic policy."""
    replay(replay_tasks(log, ["10%", "50GB"], {}), list(CLASSIC))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    """Print each ratio, and fail if one misses its target."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trace", help="a trace in the oracleGeneral format")
    trace, report = parser.parse_args().trace, Report()
    # This comes first, because a new process starts with its parent's peak.
    workers = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, workers:
        workers.submit(write_log, log := Path(folder, "long.csv"), LONG).result()
        peak = workers.submit(peak_of_replay, log).result()
    report.at_most(f"peak memory of replaying {LONG:,} requests, over {MOST_BYTES / 1e9:g} GB", peak / MOST_BYTES, 1)
    compare_replays(trace, report)
    small, large = seconds_each({str(each): full_cache_stepper(each) for each in CAPACITIES}).values()
    report.at_most(f"time of a step at a capacity of {CAPACITIES[1]:,} over {CAPACITIES[0]}", large / small, 3)
    sys.exit(report.missed)


if __name__ == "__main__":
    main()
