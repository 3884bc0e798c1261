"""Where requests come from: Zipf draws or a user's trace."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import inlined_kernel, kernel, lean_kernel
from edgemarl.core.scenario import Columns, LogSource
from edgemarl.core.streams import derive, uniform
from edgemarl.data.report import ReadReport
from edgemarl.demand.popularity import pick, zipf_cdf
from edgemarl.extend import read_log
from edgemarl.families.selection.state import HISTORY, NONE


class Demand(NamedTuple):
    """The source of requests. The arrays that do not apply are empty."""

    rates: NDArray[np.float64] = np.empty(0)
    """Each server's chance of a request in a step."""
    cdf: NDArray[np.float64] = np.empty(0)
    files: NDArray[np.int32] = np.empty(0, np.int32)
    """The file of each request of a trace."""
    servers: NDArray[np.int16] = np.empty(0, np.int16)
    sizes: NDArray[np.int64] = np.empty(0, np.int64)
    offsets: NDArray[np.int64] = np.empty(0, np.int64)
    """With regions, the most popular file at each server. The next numbers follow it in popularity."""


@dataclass(frozen=True)
class Workload:
    """A demand, with the figures that spaces, caches and memory are sized by. Sizes are in units."""

    demand: Demand
    steps: int
    files: int
    library_size: int
    smallest: int = 1
    largest: int = 1
    report: ReadReport | None = None
    unread: str = ""
    """As in `Trace`."""

    @property
    def in_bytes(self) -> bool:
        """Whether a unit is a byte rather than a file."""
        return len(self.demand.sizes) > 0


def zipf_workload(
    users: NDArray[np.int64], files: int, zipf: float, steps: int, regions: NDArray[np.int64]
) -> Workload:
    """Return requests by Eq. 22, which reach a server in proportion to its users. Each region has its favourites."""
    offsets = regions * (files // (regions.max() + 1)) if regions.any() else np.empty(0, np.int64)
    return Workload(Demand(rates=users / users.max(), cdf=zipf_cdf(files, zipf), offsets=offsets), steps, files, files)


def trace_workload(
    path: LogSource, columns: Columns | None, servers: int, unit_sizes: bool, most_steps: int
) -> Workload:
    """Return a log's requests, in steps in which each server has at most one."""
    trace = read_log(path, columns, servers=servers, with_sizes=not unit_sizes)
    homes = np.asarray(trace.servers, np.int16)
    step_of_row = step_of_each(homes, servers)
    rows = int(np.count_nonzero(step_of_row < most_steps))
    steps = int(step_of_row[rows - 1]) + 1
    report = trace.report.narrowed(rows, {"after the last step": len(homes) - rows})
    demand = Demand(files=np.require(trace.objects[:rows], np.int32, ["C", "W"]), servers=homes[:rows])
    files = int(demand.files.max()) + 1
    if trace.sizes is None:
        return Workload(demand, steps, files, files, report=report, unread=trace.unread)
    sizes = np.require(trace.sizes[:rows], np.int64, ["C", "W"])
    by_file = np.zeros(files, np.int64)
    np.maximum.at(by_file, demand.files, sizes)
    library_size = int(by_file.sum(dtype=np.float64))
    return Workload(
        demand._replace(sizes=sizes), steps, files, library_size, int(sizes.min()), int(sizes.max()), report
    )


@kernel
def step_of_each(homes: NDArray[np.int16], servers: int) -> NDArray[np.int32]:
    """Return the step in which `arrive` hands out each request of a trace."""
    steps, latest_step = np.empty(len(homes), np.int32), np.full(servers, -1)
    step = 0
    for row in range(len(homes)):
        step += latest_step[homes[row]] == step
        steps[row] = latest_step[homes[row]] = step
    return steps


@inlined_kernel
def arrive(demand: Demand, episode: Any, servers: NDArray[Any], history: NDArray[np.int32], step: int) -> None:
    """Hand each server its request of `step`, if it has one.

    A step of a trace ends before the request that would be some server's second, so the log's order is kept.
    """
    for server in range(len(servers)):
        servers[server].file, servers[server].size = NONE, 0
    for server in range(len(demand.rates)):
        key = derive(episode.key, server)
        if uniform(key, 2 * step) < demand.rates[server]:
            file = pick(demand.cdf, uniform(key, 2 * step + 1))
            if len(demand.offsets):
                file = (file + demand.offsets[server]) % len(demand.cdf)
            _receive(servers, history, server, file, 1)
    row = episode.row
    while row < len(demand.files) and servers[demand.servers[row]].file == NONE:
        server = demand.servers[row]
        _receive(servers, history, server, demand.files[row], demand.sizes[row] if len(demand.sizes) else 1)
        servers[server].row = row
        row += 1
    episode.row = row


@lean_kernel
def _receive(servers: NDArray[Any], history: NDArray[np.int32], server: int, file: int, size: int) -> None:
    record = servers[server]
    record.file, record.size = file, size
    history[server, np.uint64(record.arrivals) % np.uint64(HISTORY)] = file
    record.arrivals += 1


@lean_kernel
def count(files: NDArray[np.int32], file: int) -> int:
    """Return how often `file` is among `files`. This vector loop needs no table of counts by server and file."""
    total, wanted = np.int32(0), np.int32(file)
    for place in range(len(files)):
        total = np.int32(total + (files[place] == wanted))
    return int(total)


@lean_kernel
def count_latest(ring: NDArray[np.int32], arrivals: int, window: int, file: int) -> int:
    """Return how often `file` is among the latest `window` of a server's `arrivals` requests."""
    end = arrivals % HISTORY
    return count(ring[max(end - window, 0) : end], file) + count(ring[HISTORY - max(window - end, 0) :], file)
