"""One request at a router: admit the last file or not, let time pass, serve the next, write the observation."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.core.streams import below, derive, permutation, uniform
from edgemarl.demand.popularity import pick
from edgemarl.families.common.capacity import SLACK

_FLOAT, _INTEGER = np.float64, np.int64
FILE = np.dtype([("lifetime", _FLOAT), ("importance", _FLOAT), ("size", _FLOAT)])
COPY = np.dtype([("file", _INTEGER), ("born", _FLOAT)])
REQUEST = np.dtype([("file", np.int32), ("hit", np.int32)])
EPISODE = np.dtype(
    [
        ("key", np.uint64),
        ("arrivals", _INTEGER),
        ("time", _FLOAT),
        ("copies", _INTEGER),
        ("used", _FLOAT),
        # The latest request.
        ("file", _INTEGER),
        ("elapsed", _FLOAT),
        ("hit", _INTEGER),
        ("admissible", _INTEGER),
        # Sums over the scored requests.
        ("hits", _FLOAT),
        ("fetched", _FLOAT),
        ("utility", _FLOAT),
        ("paper_reward", _FLOAT),
        ("worth", _FLOAT),
        ("free", _FLOAT),
    ]
)

# Under an episode's key, the requests have the streams below these.
_FIRST_RANKS, _SWAPS = 2**40, 2**40 + 1


class Router(NamedTuple):
    """The scenario's numbers. Kernels take arrays beside it, since arrays inside a tuple cost time at every call."""

    capacity: float
    rate: float
    decision_interval: float
    utility_max: float
    utility_min: float
    free_penalty: float
    drift: float = 0.0


@kernel
def utility(router: Router, age_share: float, importance: float) -> float:
    """Return the utility of a copy that has lived `age_share` (h) of its lifetime (Eq. 1)."""
    curve = (router.utility_max - router.utility_min) / (math.e - 1)
    return max(router.utility_max - curve * (math.exp(age_share) - 1), 0.0) * importance


@kernel
def admit(router: Router, files: NDArray[Any], state: Any, copies: NDArray[Any]) -> None:
    """Keep a copy of the file just requested, evicting those of lowest utility until it fits."""
    size = files[state.file]["size"]
    while state.copies > 0 and state.used + size > router.capacity * SLACK:
        victim, lowest = 0, np.inf
        for place in range(state.copies):
            file = files[copies[place].file]
            value = utility(router, (state.time - copies[place].born) / file.lifetime, file.importance)
            # Ties go to the higher number, so that the order of the copies does not matter.
            if value < lowest or (value == lowest and copies[place].file > copies[victim].file):
                victim, lowest = place, value
        state.used -= files[copies[victim].file]["size"]
        state.copies -= 1
        copies[victim] = copies[state.copies]
    copies[state.copies].file = state.file
    copies[state.copies].born = state.time
    state.copies += 1


@kernel
def arrive(
    router: Router,
    files: NDArray[Any],
    cdf: NDArray[np.float64],
    ranking: NDArray[np.int64] | None,
    state: Any,
    copies: NDArray[Any],
) -> None:
    """Draw the next request. With drift, `ranking` has the file at each rank, and two files may first swap ranks."""
    elapsed = -math.log(1.0 - uniform(state.key, 2 * state.arrivals)) / router.rate
    file = pick(cdf, uniform(state.key, 2 * state.arrivals + 1))
    if ranking is not None:
        key = derive(derive(state.key, _SWAPS), state.arrivals)
        if uniform(key, 0) < router.drift:
            popular, other = pick(cdf, uniform(key, 1)), below(key, 2, len(cdf))
            ranking[popular], ranking[other] = ranking[other], ranking[popular]
        file = ranking[file]
    receive(router, files, state, copies, file, elapsed)


@kernel
def receive(router: Router, files: NDArray[Any], state: Any, copies: NDArray[Any], file: int, elapsed: float) -> None:
    """Let `elapsed` pass, drop the copies that expire meanwhile, and look the requested `file` up."""
    before, interval = state.time, router.decision_interval
    state.elapsed, state.file = elapsed, file
    state.time += elapsed
    kept, used, hit = 0, 0.0, 0
    for place in range(state.copies):
        copy = copies[place]
        if state.time - copy.born < files[copy.file].lifetime:
            used += files[copy.file]["size"]
            hit += copy.file == state.file
            copies[kept] = copy
            kept += 1
    state.copies, state.used, state.hit = kept, used, hit
    first_of_interval = (
        state.arrivals == 0
        or state.elapsed >= interval
        or np.floor(state.time / interval) > np.floor(before / interval)
    )
    state.admissible = first_of_interval and not hit and files[state.file]["size"] <= router.capacity * SLACK
    state.arrivals += 1


@kernel
def step_request(
    router: Router,
    files: NDArray[Any],
    cdf: NDArray[np.float64],
    rankings: NDArray[np.int64] | None,
    states: NDArray[Any],
    copies: NDArray[Any],
    recent: NDArray[Any],
    slow_parts: NDArray[np.float32],
    actions: NDArray[np.int64],
    paper_reward: bool,
    observations: NDArray[np.float32],
    rewards: NDArray[np.float64],
    elapsed: NDArray[np.float64],
    masks: NDArray[np.int8],
    first: int,
    stop: int,
) -> None:
    """Simulate one request of episodes `first` to `stop`.

    `recent` is a ring of the latest requests. `slow_parts` holds the observation's last parts, `requests` and `size`,
    which are kept up to date rather than rebuilt. The parts before them follow the scenario's layout.
    """
    library, window = len(files), recent.shape[1]
    requested_at, cached_at, freshness_at, utility_at = 1, 1 + library, 1 + 2 * library, 1 + 3 * library
    slow_at = 1 + 4 * library
    for episode in range(first, stop):
        state, held = states[episode], copies[episode]
        if actions[episode, 0] and state.admissible:
            admit(router, files, state, held)
        arrive(router, files, cdf, None if rankings is None else rankings[episode], state, held)

        oldest = recent[episode, (state.arrivals - 1) % window]
        if state.arrivals > window:
            slow_parts[episode, oldest.file] -= 1
        oldest.file, oldest.hit = state.file, state.hit
        slow_parts[episode, state.file] += 1

        seen = observations[episode, 0]
        for index in range(slow_at):
            seen[index] = 0
        tail = seen[slow_at:]
        for index in range(2 * library):
            tail[index] = slow_parts[episode, index]
        free = max(1 - state.used / router.capacity, 0.0)
        seen[0] = free
        seen[requested_at + state.file] = 1
        worth = 0.0
        for place in range(state.copies):
            file = held[place].file
            age_share = (state.time - held[place].born) / files[file].lifetime
            value = utility(router, age_share, files[file].importance)
            seen[cached_at + file], seen[freshness_at + file], seen[utility_at + file] = 1, 1 - age_share, value
            worth += slow_parts[episode, file] * value
            if file == state.file:
                state.utility += value

        by_paper = worth - router.free_penalty * free  # Eq. 2.
        if state.arrivals > 1:
            state.hits += state.hit
            state.fetched += 0.0 if state.hit else files[state.file]["size"]
            state.paper_reward += by_paper
            state.worth += worth
            state.free += free
        rewards[episode, 0] = by_paper if paper_reward else state.hit
        elapsed[episode, 0] = state.elapsed
        masks[episode, 0, 0], masks[episode, 0, 1] = 1, state.admissible


def new_rankings(router: Router, keys: NDArray[np.uint64], files: int) -> NDArray[np.int64] | None:
    """Return each episode's first order of popularity, or None without drift, where a file's number is its rank."""
    return np.array([permutation(key, _FIRST_RANKS, files) for key in keys], np.int64) if router.drift else None


def new_episodes(keys: NDArray[np.uint64]) -> NDArray[Any]:
    """Return the states of episodes with empty caches, before their first requests."""
    states = np.zeros(len(keys), EPISODE)
    states["key"] = keys
    return states
