"""Checks that time grows in proportion to a request log's length, and that a long log fits in memory.

    python benchmarks/long_trace.py [--servers N] [--format csv|access]

It writes logs of one and ten million requests, each over a million objects, as CSV and in the combined format of web
servers. It scores `lru` on each in a new process. That reads the log and replays it three times: under `lru`, `random`
and `oracle`. Times are CPU seconds after a warm-up on a short log, and so leave out starting Python. Memory is the
process's peak.
"""

import argparse
import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.csv

import edgemarl
from edgemarl.demand.popularity import zipf_cdf

SHORT, LONG, OBJECTS = 10**6, 10**7, 10**6
MOST_RATIO, MOST_BYTES = 12, 2 * 10**9
AGENT = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"


def write_log(path: Path, requests: int) -> None:
    """Write Zipf requests with times, 63-bit ids and sizes. A tenth of the requests each name a different object."""
    rng = np.random.default_rng(0)
    objects = np.searchsorted(zipf_cdf(OBJECTS, 0.74)[:-1], rng.random(requests))
    objects[::10] = rng.permutation(OBJECTS)[: requests // 10]
    ids, sizes = rng.integers(2**63, size=OBJECTS), rng.integers(1000, 10**6, OBJECTS)
    table = pyarrow.table({"time": np.arange(requests) // 100, "id": ids[objects], "size": sizes[objects]})
    if path.suffix == ".csv":
        pyarrow.csv.write_csv(table, path)
        return
    with path.open("w") as file:
        for batch in table.to_batches(10**5):
            seconds, keys, lengths = (column.to_pylist() for column in batch.columns)
            dates = {
                second: time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(1.7e9 + second)) for second in set(seconds)
            }
            for second, key, size, client in zip(
                seconds, keys, lengths, rng.integers(2**16, size=len(keys)).tolist(), strict=True
            ):
                start = f"10.0.{client // 256}.{client % 256} - - [{dates[second]}]"
                file.write(f'{start} "GET /videos/{key}.mp4 HTTP/1.1" 200 {size} "https://a.example/" "{AGENT}"\n')


def measure(path: Path, warm_up: Path, servers: int) -> tuple[float, int]:
    """Return the CPU seconds of scoring `lru` on a log, and the peak memory in bytes."""
    with warnings.catch_warnings(action="ignore"):  # So short a log hardly repeats an id.
        edgemarl.evaluate("lru", "server_select-v0", trace=warm_up, servers=servers)
    start = time.process_time()
    edgemarl.evaluate("lru", "server_select-v0", trace=path, servers=servers)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.process_time() - start, peak


def meets_targets(kind: str, servers: int, repeats: int) -> bool:
    """Print the times and the peak for one format."""
    # Logs are written in workers too, because a new process starts with its parent's peak.
    workers = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    seconds, peaks = {}, {}
    with tempfile.TemporaryDirectory() as folder, workers:
        warm_up = Path(folder, f"warm-up.{kind}")
        workers.submit(write_log, warm_up, 1000).result()
        for requests in (SHORT, LONG):
            path = Path(folder, f"{requests}.{kind}")
            workers.submit(write_log, path, requests).result()
            runs = [workers.submit(measure, path, warm_up, servers) for _ in range(repeats)]
            times, sizes = zip(*(run.result() for run in runs), strict=True)
            seconds[requests], peaks[requests] = statistics.median(times), max(sizes)
            print(f"{kind}, {requests:>10,} requests: {seconds[requests]:5.1f} s, {peaks[requests] / 1e9:.2f} GB")
    ratio = seconds[LONG] / seconds[SHORT]
    print(f"ratio of times: {ratio:.1f} (targets: at most {MOST_RATIO}, and under {MOST_BYTES / 1e9:g} GB)")
    return ratio <= MOST_RATIO and peaks[LONG] < MOST_BYTES


def main() -> None:
    """Measure each format, and fail if one misses a target."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--servers", type=int, default=10)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--format", choices=["csv", "access"], help="by default both")
    arguments = parser.parse_args()
    kinds = [arguments.format] if arguments.format else ["csv", "access"]
    met = [meets_targets(kind, arguments.servers, arguments.repeats) for kind in kinds]
    sys.exit(int(not all(met)))


if __name__ == "__main__":
    main()
