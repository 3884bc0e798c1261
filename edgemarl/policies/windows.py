"""Requests pooled over neighbouring files. In the request chains, a user goes on to one of the next few files."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def means_before(requests: NDArray[np.float32], widths: Sequence[int]) -> list[NDArray[np.float32]]:
    """Return, for each width, the mean of so many files just before each file. The first file follows the last."""
    files = requests.shape[-1]
    widths = [min(width, files) for width in widths]
    most = max(widths)
    wrapped = np.concatenate([requests[..., :1], requests[..., files - most :], requests[..., :-1]], axis=-1)
    sums = wrapped.cumsum(axis=-1)
    return [(sums[..., most:] - sums[..., most - width : -width]) / np.float32(width) for width in widths]
