"""Request logs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.report import ReadReport


@dataclass(frozen=True)
class Trace:
    """A request log in time order. Ties, and logs without times, keep the file's order.

    Attributes:
        objects: The object of each request, numbered from 0 by first appearance.
        n_objects: How many different objects there are.
        sizes: The size of each request in bytes, if the log has sizes.
        clients: The client of each request, numbered from 0 by first appearance, if the log has clients.
        report: What was read and what was dropped.
    """

    objects: NDArray[np.int32]
    n_objects: int
    sizes: NDArray[np.int64] | None
    clients: NDArray[np.int32] | None
    report: ReadReport
