"""The built-in rules as compiled code, which takes many steps in one call and builds no observations."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import inlined_kernel, lean_kernel
from edgemarl.families.selection.caches import nearest_copy, victim
from edgemarl.families.selection.demand import Demand, arrive, count
from edgemarl.families.selection.kernels import serve, write
from edgemarl.families.selection.prefetching import prefetch
from edgemarl.families.selection.state import NONE, Network, State

KEEP_NOTHING, KEEP_HERE = 0, 1
"""The first two actions."""
NO_CACHE, LRU, LFU, SINGLE_COPY, THRESHOLD, SCRIPT, POPULARITY, HINDSIGHT = range(8)
"""The kinds of rule. `rules.py` describes the first five, and `oracle.py` the last two."""
NEVER = np.iinfo(np.int32).max


class Rule(NamedTuple):
    """A kind of rule, with what that kind needs."""

    kind: int
    script: NDArray[np.int64] = np.empty((0, 0, 0), np.int64)
    """For `SCRIPT`: the actions, by server, step of the stretch and episode."""
    shares: NDArray[np.float64] = np.empty(0)
    """For `POPULARITY`: each file's share of the requests."""
    first_saving: NDArray[np.float64] = np.empty(0)
    """For `POPULARITY`: the ms a step that a file's only copy saves at each server, for each unit of its share."""
    rates: NDArray[np.float64] = np.empty(0)
    """For `POPULARITY`: each server's chance of a request in a step."""
    least_saving: tuple[float, float] = (0.0, 0.0)
    """For `POPULARITY`: the ms a step that a copy must save to take free room, and to evict another."""
    write_ms: float = 0.0
    """For `POPULARITY`: the latency that costs as much as writing a copy."""
    next_use: NDArray[np.int32] = np.empty((0, 2), np.int32)
    """For `HINDSIGHT`: for each request, the step of its file's next request anywhere, and at the same server."""
    least_counts: tuple[float, float] = (0.0, 0.0)
    """For `THRESHOLD`: the count that a first copy needs to evict another, and the count that a further copy needs."""


@inlined_kernel
def decide(
    rule: Rule,
    network: Network,
    servers: NDArray[Any],
    copies: NDArray[Any],
    first_copy: NDArray[np.uint32],
    history: NDArray[np.int32],
    step: int,
    steps_left: int,
) -> None:
    """Set each server's `action` by any rule but `SCRIPT`."""
    for server in range(len(servers)):
        record = servers[server]
        file = record.file
        if rule.kind in (NO_CACHE, LRU) or file == NONE:
            record.action = rule.kind == LRU
            continue
        oldest = victim(copies, server, record.room, network.capacity[server], record.size)
        held = first_copy[file] != 0
        if rule.kind == LFU:
            keep = not oldest or count(history[server], file) > count(history[server], copies[oldest].file)
        elif rule.kind == SINGLE_COPY:
            keep = not held and (not oldest or count(history[server], file) > 1)
        elif rule.kind == THRESHOLD:
            keep = (not held and not oldest) or count(history[server], file) >= rule.least_counts[int(held)]
        else:
            copy = nearest_copy(copies, first_copy, network.rank[server], file)
            link_ms = network.link_ms[server, copies[copy].server] if held else 0.0
            if rule.kind == POPULARITY:
                saving = rule.shares[file] * (rule.rates[server] * link_ms if held else rule.first_saving[server])
                keep = saving >= rule.least_saving[int(oldest != 0)] and saving * (steps_left - 1) > rule.write_ms
            else:
                next_use = rule.next_use[record.row, int(held)]
                # What a hit on this copy would save, as a share of what a hit saves over the cloud.
                worth = link_ms / network.miss_ms[server] if held else 1.0
                keep = next_use != NEVER and (
                    not oldest or next_use - step <= worth * (step - copies[oldest].last_used)
                )
        record.action = keep


@lean_kernel
def roll_out_stretch(
    rule: Rule,
    network: Network,
    demand: Demand,
    state: State,
    tallies: NDArray[np.int32] | None,
    steps: tuple[int, int],
    episode_steps: int,
    first: int,
    stop: int,
) -> None:
    """Simulate the range `steps` of episodes `first` to `stop - 1` under `rule`."""
    for index in range(first, stop):
        episode, servers, copies = state.episodes[index], state.servers[index], state.copies[index]
        first_copy, history = state.first_copy[index], state.history[index]
        tally = None if tallies is None else tallies[index]
        for step in range(*steps):
            if rule.kind == SCRIPT:
                for server in range(len(servers)):
                    servers[server].action = rule.script[server, step - steps[0], index]
            else:
                decide(rule, network, servers, copies, first_copy, history, step, episode_steps - step)
            serve(network, servers, copies, first_copy, tally, step)
            write(network, episode, servers, copies, first_copy, tally, step)
            arrive(demand, episode, servers, history, step + 1)
            prefetch(demand.files, episode.row, len(servers), copies, first_copy)
