"""Means of requests: over time, and over neighbouring files, since a user goes on to one of the next few."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel

_Floats = NDArray[np.float32]


@kernel
def advance_mean(mean: _Floats, latest: _Floats, rate: np.float32, least: float) -> None:
    """Move each file's running mean towards its `latest` value. A mean that falls to `least` becomes 0."""
    for file in range(len(mean)):
        value = mean[file] + rate * (latest[file] - mean[file])
        mean[file] = value if value > least else 0


def means_before(requests: _Floats, widths: Sequence[int]) -> list[_Floats]:
    """Return, for each width, the mean of so many files just before each file. The first file follows the last."""
    rows = np.ascontiguousarray(requests, np.float32).reshape(-1, requests.shape[-1])
    means = np.empty((len(widths), *rows.shape), np.float32)
    _write_rows(rows, tuple(widths), means)
    return list(means.reshape(len(widths), *requests.shape))


@kernel
def _write_rows(rows: _Floats, widths: tuple[int, ...], means: _Floats) -> None:
    for row in range(len(rows)):
        write_means_before(rows[row], widths, means, 0, row)


@kernel
def write_means_before(values: _Floats, widths: tuple[int, ...], means: _Floats, first: int, row: int) -> None:
    """Write `means_before` of one row to `means[first, row]`, `means[first + 1, row]` and so on."""
    files = len(values)
    most = min(max(widths), files)
    sums = np.empty(most + files, np.float32)
    sums[0] = total = values[0]
    for index in range(most):
        sums[1 + index] = total = total + values[files - most + index]
    later = sums[most:]
    for file in range(files - 1):
        later[1 + file] = total = total + values[file]
    for index in range(len(widths)):
        width = min(widths[index], files)
        earlier, mean = sums[most - width :], means[first + index, row]
        for file in range(files):
            mean[file] = (later[file] - earlier[file]) / np.float32(width)
