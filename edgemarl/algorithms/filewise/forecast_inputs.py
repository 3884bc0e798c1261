"""Describes each file to a placement server that has to forecast, from the server's own observations so far."""

from typing import NamedTuple

import numpy as np

from edgemarl.algorithms.filewise.describer import Floats
from edgemarl.algorithms.filewise.placement_inputs import copy_into
from edgemarl.compiled import kernel
from edgemarl.demand.stream import HOURS
from edgemarl.families.common.means import advance_mean

# How many slots are remembered, and after how many a burst may recur on the next file.
_DEPTH, _SEQUEL = 10, 6
# What is remembered of each slot, and is averaged for each hour of the day.
_REQUESTS, _SERIES, _NEARBY, _HELD = range(4)
_ASKED = _SERIES
# The weight of the latest slot in each running mean.
_REQUEST_RATES, _HOLDING_RATES = (0.3, 0.1, 0.03, 0.008), (0.3, 0.05)
# Means below this are taken as 0, because arithmetic on the tiny floats that they would decay to is very slow.
_NOTHING = 1e-9

# Each is (what, slots back from the coming one): of the file itself, and of the file before it.
_OWN_LAGS = np.array([*((_REQUESTS, lag) for lag in (1, 2, 3, 4)), (_NEARBY, 1), (_NEARBY, 2), (_HELD, 1)])
_PREVIOUS_LAGS = np.array(
    [
        *((_REQUESTS, lag) for lag in range(2, _DEPTH + 1)),
        *((_SERIES, lag) for lag in (2, 4, 5, 6, 7, 8, 10)),
        *((_NEARBY, lag) for lag in (4, 5, 6, 7)),
        (_HELD, _SEQUEL),
    ]
)
# Each is (what, hours after the coming one).
_OWN_HOURS = np.array(
    [
        *((_REQUESTS, hour) for hour in range(-2, 4)),
        *((_ASKED, hour) for hour in (-1, 0, 1, 2)),
        (_NEARBY, 0),
        (_HELD, 0),
    ]
)
_HOURS_IN_REACH = 2
_MEANS = len(_REQUEST_RATES) + 2 * len(_HOLDING_RATES)
CHANGING = len(_OWN_LAGS) + len(_PREVIOUS_LAGS) + len(_OWN_HOURS) + 1 + _HOURS_IN_REACH + _MEANS + 2
"""How many inputs change from slot to slot."""


class History(NamedTuple):
    """What servers remember. The first axis is the row, and the last the file."""

    slot: Floats
    recent: Floats
    """By kind and by slot, as a ring."""
    daily: Floats
    """Means by kind and by hour of the day."""
    means: Floats


def no_history(rows: int, files: int) -> History:
    """Return what servers remember before their first slot."""
    shapes = [(1,), (4, _DEPTH, files), (4, HOURS, files), (_MEANS, files)]
    return History(*(np.zeros((rows, *shape), np.float32) for shape in shapes))


def describe_files(
    requests: Floats, cached: Floats, neighbours: Floats, history: History, clocks: Floats, fixed: Floats
) -> Floats:
    """Return the inputs with the axes (input, row, file), and update `history`.

    `clocks` says, for each server, what share of the demand in its reach is so many hours behind. `fixed` holds the
    last inputs, which stay the same all episode. The rows of both repeat.
    """
    inputs = np.empty((CHANGING + len(fixed), *requests.shape), np.float32)
    inputs[CHANGING:].reshape(len(fixed), -1, *fixed.shape[1:])[:] = fixed[:, None]
    requests, cached, neighbours = map(np.ascontiguousarray, (requests, cached, neighbours))
    _remember(requests, np.log1p(requests), cached, neighbours, history)
    _write(history, clocks, inputs)
    demand = inputs[: len(_REQUEST_RATES)]
    np.log(demand + np.float32(0.02), out=demand)
    demand *= 0.5
    demand += 1
    inputs[CHANGING - 2] = 3 * (neighbours - (neighbours > 0))
    inputs[CHANGING - 1] = history.slot**-0.5
    return inputs


@kernel
def _remember(requests: Floats, logarithms: Floats, cached: Floats, neighbours: Floats, history: History) -> None:
    for row in range(len(requests)):
        recent, daily, means, slot = (
            history.recent[row],
            history.daily[row],
            history.means[row],
            int(history.slot[row, 0]),
        )
        history.slot[row, 0] += 1
        now, earlier, hour = slot % _DEPTH, (slot - _SEQUEL) % _DEPTH, slot % HOURS
        for file in range(requests.shape[1]):
            recent[_REQUESTS, now, file], recent[_HELD, now, file] = logarithms[row, file], cached[row, file]
            recent[_NEARBY, now, file] = neighbours[row, file] > 0
            # The earlier bursts of a series, on the files before, tell its size better than the latest alone.
            series = (logarithms[row, file] + recent[_SERIES, earlier, file - 1]) / 2
            recent[_SERIES, now, file] = series if series > _NOTHING else 0
        day_rate = np.float32(max(1 / (1 + slot // HOURS), 1 / 14))
        for kind in (_REQUESTS, _NEARBY, _HELD):
            advance_mean(daily[kind, hour], recent[kind, now], day_rate, _NOTHING)
        advance_mean(daily[_ASKED, hour], np.minimum(requests[row], np.float32(1)), day_rate, _NOTHING)
        for index, rate in enumerate(_REQUEST_RATES):
            # Plain means at first, so that the early slots do not look like a lull.
            advance_mean(means[index], requests[row], np.float32(max(rate, 1 / (1 + slot))), _NOTHING)
        for index, rate in enumerate(_HOLDING_RATES):
            advance_mean(means[len(_REQUEST_RATES) + 2 * index], recent[_HELD, now], np.float32(rate), _NOTHING)
            advance_mean(means[len(_REQUEST_RATES) + 2 * index + 1], recent[_NEARBY, now], np.float32(rate), _NOTHING)


@kernel
def _write(history: History, clocks: Floats, inputs: Floats) -> None:
    for row in range(inputs.shape[1]):
        recent, daily, coming = history.recent[row], history.daily[row], int(history.slot[row, 0])
        for index in range(_MEANS):
            copy_into(inputs[index, row], history.means[row, index])
        index = _MEANS
        for kind, lag in _OWN_LAGS:
            copy_into(inputs[index, row], recent[kind, (coming - lag) % _DEPTH])
            index += 1
        for kind, lag in _PREVIOUS_LAGS:
            _copy_previous(inputs[index, row], recent[kind, (coming - lag) % _DEPTH])
            index += 1
        for kind, hours in _OWN_HOURS:
            copy_into(inputs[index, row], daily[kind, (coming + hours) % HOURS])
            index += 1
        # How much of the previous file's requests was only its habit.
        _copy_previous(inputs[index, row], daily[_REQUESTS, (coming - _SEQUEL) % HOURS])
        for hours in range(_HOURS_IN_REACH):
            in_reach = inputs[index + 1 + hours, row]
            in_reach[:] = 0
            for behind, share in enumerate(clocks[row % len(clocks)]):
                habit = daily[_REQUESTS, (coming + hours - behind) % HOURS]
                for file in range(len(habit) if share else 0):
                    in_reach[file] += share * habit[file]


@kernel
def _copy_previous(copy: Floats, values: Floats) -> None:
    copy[0] = values[-1]
    copy_into(copy[1:], values[:-1])
