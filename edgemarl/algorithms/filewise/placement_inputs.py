"""Describes each file to a placement server, from the server's own observations so far."""

from typing import NamedTuple

import numpy as np

from edgemarl.algorithms.filewise.describer import Floats
from edgemarl.compiled import kernel
from edgemarl.families.common.means import advance_mean, write_means_before

# Where each group of inputs starts. A window is the mean over so many files just before the file.
_NOW, _FAST, _SLOW, _SLOWEST = range(4)
_NOW_WINDOWS, _FAST_WINDOWS, _SLOW_WINDOWS, _SLOW_AFTER = 4, 10, 12, 14
_ALL_FILES = 15  # Two means over all files, and then the merits.
_HOLDING, _HELD, _HELD_NEARBY, _HELD_AROUND, _AGE, FIXED = 22, 25, 27, 29, 31, 32
_NOW_WIDTHS, _MEAN_WIDTHS, _AROUND = (1, 3, 5, 25, 50, 75), (10, 50), 10
_SAME_FOR_ALL_FILES = np.array([*range(_ALL_FILES, _HOLDING), _AGE])
# Keeps the logarithm of no demand finite.
_LEAST_DEMAND = np.float32(0.01)

# The weight of the latest slot in each running mean.
_REQUEST_RATES = np.array([0.25, 0.05, 0.01], np.float32)
_HOLDING_RATES = np.array([0.3, 0.04], np.float32)

# Pairs of estimates of demand. Which has foretold requests better shows when long means are stale, how far users move,
# and whether the popularity from training still holds.
_PAIRS = np.array(
    [
        (_SLOW, _FAST_WINDOWS + 1),
        (_SLOWEST, _FAST_WINDOWS + 1),
        (_NOW_WINDOWS + 3, _NOW_WINDOWS + 5),
        (_SLOWEST, FIXED),
        (_SLOW, FIXED),
    ]
)
_MERIT_RATES = np.array([0.3, 0.15, 0.03, 0.05, 0.05], np.float32)[:, None]
_MERIT_SCALES = np.array([3, 3, 10, 3, 3], np.float32)[:, None]


class History(NamedTuple):
    """What servers remember. The axes are (row, kind, file)."""

    slot: Floats
    requested: Floats
    held: Floats
    held_nearby: Floats
    leads: Floats
    """By how much each pair's first estimate exceeded its second."""
    merits: Floats


def no_history(rows: int, files: int) -> History:
    """Return what servers remember before their first slot."""
    holding, pairs = (len(_HOLDING_RATES), files), len(_PAIRS)
    shapes = [(1, 1), (len(_REQUEST_RATES), files), holding, holding, (pairs, files), (pairs, 1)]
    return History(*(np.zeros((rows, *shape), np.float32) for shape in shapes))


def on_log_scale(demand: Floats) -> Floats:
    """Return requests a slot as inputs of about unit size."""
    scaled = np.log(demand + _LEAST_DEMAND, order="C")
    _rescale(scaled.reshape(-1))
    return scaled


def describe_files(requests: Floats, cached: Floats, neighbours: Floats, history: History, fixed: Floats) -> Floats:
    """Return the inputs with the axes (input, row, file), and update `history`.

    `fixed` holds the last inputs, which stay the same all episode. Its rows repeat, and its first is the usual demand.
    """
    requests, cached, neighbours = map(np.ascontiguousarray, (requests, cached, neighbours))
    inputs = np.empty((FIXED + len(fixed), *requests.shape), np.float32)
    history.slot[:] += 1
    shares = requests / np.maximum(requests.sum(axis=1, keepdims=True), 1)
    history.merits[:] += _MERIT_RATES * (history.leads @ shares[:, :, None] - history.merits)
    overall = on_log_scale(_write_demand(requests, history, inputs))
    # NumPy's logarithm is a vector loop, which Numba's is not.
    np.log(inputs[:_SLOW_AFTER], out=inputs[:_SLOW_AFTER])
    by_row = np.hstack([overall, (history.merits * _MERIT_SCALES)[:, :, 0], history.slot[:, 0] ** -0.5])
    _write_rest(cached, neighbours, history, by_row, fixed, inputs)
    return inputs


@kernel
def _write_demand(requests: Floats, history: History, inputs: Floats) -> Floats:
    """Write each file's demand, ready for its logarithm. Return each row's mean over files, now and in the long run."""
    overall = np.empty((len(requests), 2), np.float32)
    for row in range(len(requests)):
        now, means = requests[row], history.requested[row]
        copy_into(inputs[_NOW, row], now)
        for index in range(len(means)):
            # Plain means at first, so that the early slots do not look like a lull.
            rate = max(_REQUEST_RATES[index], np.float32(1) / history.slot[row, 0, 0])
            _advance(means[index], now, rate, inputs[_FAST + index, row])
        write_means_before(now, _NOW_WIDTHS, inputs, _NOW_WINDOWS, row)
        write_means_before(means[0], _MEAN_WIDTHS, inputs, _FAST_WINDOWS, row)
        write_means_before(means[1], _MEAN_WIDTHS, inputs, _SLOW_WINDOWS, row)
        for index in range(_SLOW_AFTER):
            for file in range(len(now)):
                inputs[index, row, file] += _LEAST_DEMAND
        overall[row, 0], overall[row, 1] = now.mean(), means[1].mean()
    return overall


@kernel
def _write_rest(
    cached: Floats, neighbours: Floats, history: History, by_row: Floats, fixed: Floats, inputs: Floats
) -> None:
    """Finish the inputs, given the logarithms of demand and the values that are the same for all files of a row."""
    for row in range(len(cached)):
        for index in range(_SLOW_AFTER):
            _rescale(inputs[index, row])
        _mean_after(inputs[_SLOW_WINDOWS, row], inputs[_SLOW_AFTER, row])
        for place in range(len(_SAME_FOR_ALL_FILES)):
            inputs[_SAME_FOR_ALL_FILES[place], row] = by_row[row, place]
        _write_holding(cached[row], neighbours[row], history, inputs, row)
        for index in range(len(fixed)):
            copy_into(inputs[FIXED + index, row], fixed[index, row % fixed.shape[1]])
        for pair in range(len(_PAIRS)):
            lead, one, other = history.leads[row, pair], inputs[_PAIRS[pair, 0], row], inputs[_PAIRS[pair, 1], row]
            for file in range(len(lead)):
                lead[file] = one[file] - other[file]


@kernel
def _write_holding(cached: Floats, offered: Floats, history: History, inputs: Floats, row: int) -> None:
    """Write who holds each file, and who has held it. The second damps oscillation between servers."""
    nearby, price = inputs[_HOLDING + 1, row], inputs[_HOLDING + 2, row]
    copy_into(inputs[_HOLDING, row], cached)
    for file in range(len(offered)):
        nearby[file] = offered[file] > 0
        price[file] = np.float32(3) * (offered[file] - nearby[file])
    for index, rate in enumerate(_HOLDING_RATES):
        _advance(history.held[row, index], cached, rate, inputs[_HELD + index, row])
        _advance(history.held_nearby[row, index], nearby, rate, inputs[_HELD_NEARBY + index, row])
    write_means_before(history.held_nearby[row, 1], (_AROUND,), inputs, _HELD_AROUND, row)
    _mean_after(inputs[_HELD_AROUND, row], inputs[_HELD_AROUND + 1, row])
    write_means_before(history.held_nearby[row, 0], (_AROUND,), inputs, _HELD_AROUND, row)


@kernel
def _rescale(logarithms: Floats) -> None:
    for index in range(len(logarithms)):
        logarithms[index] = logarithms[index] * np.float32(0.5) + np.float32(1.5)


@kernel
def _advance(mean: Floats, latest: Floats, rate: np.float32, copy: Floats) -> None:
    advance_mean(mean, latest, rate, -np.inf)
    copy_into(copy, mean)


@kernel
def _mean_after(before: Floats, after: Floats) -> None:
    """Write the mean of the files just after each, which is the window before a later file."""
    shift = (min(_AROUND, len(before)) + 1) % len(before)
    copy_into(after[: len(before) - shift], before[shift:])
    copy_into(after[len(before) - shift :], before[:shift])


@kernel
def copy_into(copy: Floats, values: Floats) -> None:
    """Write the first of `values` to `copy`."""
    for file in range(len(copy)):  # Several times as fast as Numba's assignment to a slice.
        copy[file] = values[file]
