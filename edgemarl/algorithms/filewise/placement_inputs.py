"""Describes each file to a placement server, from the server's own observations so far."""

from typing import NamedTuple

import numpy as np

from edgemarl.algorithms.filewise.view import Floats
from edgemarl.policies.windows import write_means_before
from edgemarl.sim.compiled import kernel

# Where each group of inputs starts. A window is the mean over so many files just before the file.
_NOW, _FAST, _SLOW, _SLOWEST = range(4)
_NOW_WINDOWS, _FAST_WINDOWS, _SLOW_WINDOWS, _SLOW_AFTER, _ALL_FILES = 4, 10, 12, 14, 15
_MERITS, _HOLDING, _HELD, _HELD_NEARBY, _HELD_AROUND, _AGE, FIXED = 17, 22, 25, 27, 29, 31, 32
_NOW_WIDTHS, _MEAN_WIDTHS, _AROUND = (1, 3, 5, 25, 50, 75), (10, 50), 10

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


def on_log_scale(demand: Floats) -> None:
    """Turn requests a slot into inputs of about unit size, in place."""
    demand += 0.01
    np.log(demand, out=demand)
    demand *= 0.5
    demand += 1.5


def describe_files(requests: Floats, cached: Floats, neighbours: Floats, history: History, fixed: Floats) -> Floats:
    """Return the inputs with the axes (input, row, file), and update `history`.

    `fixed` holds the last inputs, which stay the same all episode. Its rows repeat, and its first is the usual demand.
    """
    inputs = np.empty((FIXED + len(fixed), *requests.shape), np.float32)
    inputs[FIXED:].reshape(len(fixed), -1, *fixed.shape[1:])[:] = fixed[:, None]
    history.slot[:] += 1
    inputs[_AGE] = history.slot[:, 0] ** -0.5
    _write_demand(np.ascontiguousarray(requests), history, inputs)
    _write_holding(np.ascontiguousarray(cached), np.ascontiguousarray(neighbours), history, inputs)
    for demand in inputs[:_MERITS]:
        on_log_scale(demand)
    shares = requests / np.maximum(requests.sum(axis=1, keepdims=True), 1)
    history.merits[:] += _MERIT_RATES * (history.leads @ shares[:, :, None] - history.merits)
    inputs[_MERITS:_HOLDING] = (history.merits * _MERIT_SCALES).swapaxes(0, 1)
    for lead, (one, other) in zip(history.leads.swapaxes(0, 1), _PAIRS, strict=True):
        np.subtract(inputs[one], inputs[other], out=lead)
    return inputs


@kernel
def _write_demand(requests: Floats, history: History, inputs: Floats) -> None:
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
        _mean_after(inputs[_SLOW_WINDOWS, row], inputs[_SLOW_AFTER, row])
        inputs[_ALL_FILES, row] = now.mean()
        inputs[_ALL_FILES + 1, row] = means[1].mean()


@kernel
def _write_holding(cached: Floats, neighbours: Floats, history: History, inputs: Floats) -> None:
    """Write who holds each file, and who has held it. The second damps oscillation between servers."""
    for row in range(len(cached)):
        offered, nearby, price = neighbours[row], inputs[_HOLDING + 1, row], inputs[_HOLDING + 2, row]
        copy_into(inputs[_HOLDING, row], cached[row])
        for file in range(len(offered)):
            nearby[file] = offered[file] > 0
            price[file] = np.float32(3) * (offered[file] - nearby[file])
        for index, rate in enumerate(_HOLDING_RATES):
            _advance(history.held[row, index], cached[row], rate, inputs[_HELD + index, row])
            _advance(history.held_nearby[row, index], nearby, rate, inputs[_HELD_NEARBY + index, row])
        write_means_before(history.held_nearby[row, 1], (_AROUND,), inputs, _HELD_AROUND, row)
        _mean_after(inputs[_HELD_AROUND, row], inputs[_HELD_AROUND + 1, row])
        write_means_before(history.held_nearby[row, 0], (_AROUND,), inputs, _HELD_AROUND, row)


@kernel
def _advance(mean: Floats, latest: Floats, rate: np.float32, copy: Floats) -> None:
    for file in range(len(mean)):
        copy[file] = mean[file] = mean[file] + rate * (latest[file] - mean[file])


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
