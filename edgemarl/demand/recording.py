"""Cuts real requests into slots, and the slots into splits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgemarl.data.movielens import read_movielens
from edgemarl.data.records import Trace
from edgemarl.data.report import ReadReport
from edgemarl.errors import InputError

MOVIELENS_SERVERS = 3
# In tenths of the slots, by time.
_SPLITS = {"train": (0, 5), "validation": (5, 7), "test": (7, 10)}
_FEWEST_SLOTS = 5


@dataclass(frozen=True)
class Recording:
    """Requests in time order, one row a slot."""

    files: NDArray[np.int32]
    servers: NDArray[np.int32]
    preferences: NDArray[np.float64] | None
    report: ReadReport
    clients: NDArray[np.int32] | None = None
    """If the servers were dealt by client, each request's client. They are numbered without gaps."""
    sizes: NDArray[np.float64] | None = None
    """Each file's largest size, if the log has sizes."""
    regional: bool = True
    """Whether the data says where each request was made."""

    @property
    def objects(self) -> int:
        """How many file numbers are in use."""
        return int(self.files.max()) + 1

    def slots_of(self, split: str) -> range:
        """Return the rows that belong to `split`."""
        first, stop = (len(self.files) * tenths // 10 for tenths in _SPLITS[split])
        return range(first, stop)


def movielens_recording(files: int, requests_per_slot: int) -> Recording:
    """Take each rating as a request, at the server of its user's postcode: 0-2 or a letter, 3-6, or 7-9."""
    ratings = read_movielens()
    initial = ratings.postcode_initial
    servers = np.isin(initial, list("3456")) + 2 * np.isin(initial, list("789"))
    rows, numbers, report = _slots(ratings.film, files, requests_per_slot, ratings.report)
    return Recording(numbers, servers[rows].astype(np.int32), ratings.rating[rows] / 5, report)


def trace_recording(
    trace: Trace, homes: NDArray[np.int32] | None, report: ReadReport, servers: int, files: int, requests_per_slot: int
) -> Recording:
    """Give a log's requests to their `homes`. Without those, deal them out by client, or in turn."""
    rows, numbers, report = _slots(trace.objects, files, requests_per_slot, report)
    sizes = None
    if trace.sizes is not None:
        sizes = np.zeros(files)
        np.maximum.at(sizes, numbers, trace.sizes[rows])
        sizes[sizes == 0] = sizes[sizes > 0].mean()  # Nobody asks for these files.
    if homes is not None:
        return Recording(numbers, homes[rows], None, report, sizes=sizes)
    turns: NDArray[Any]
    if trace.clients is None:
        turns, clients = np.arange(rows.size).reshape(rows.shape), None
    else:
        turns = trace.clients[rows]
        clients = np.unique(turns, return_inverse=True)[1].astype(np.int32)
    return Recording(numbers, (turns % servers).astype(np.int32), None, report, clients, sizes, regional=False)


def _slots(
    objects: NDArray[Any], files: int, requests_per_slot: int, report: ReadReport
) -> tuple[NDArray[np.intp], NDArray[np.int32], ReadReport]:
    """Keep the `files` most requested objects. Return each slot's source rows and file numbers, and the report."""
    counts = np.bincount(objects)
    kept = np.zeros(len(counts), dtype=bool)
    kept[np.argsort(-counts, kind="stable")[:files]] = True
    kept &= counts > 0
    rows: NDArray[np.intp] = np.flatnonzero(kept[objects])
    slots, left_over = divmod(len(rows), requests_per_slot)
    if slots < _FEWEST_SLOTS:
        advice = "lower requests_per_slot" + (" or raise files" if len(rows) < len(objects) else "")
        raise InputError(
            f"{report.file}: its {len(rows):,} requests for the {files:,} most requested objects fill {slots} slots of "
            f"{requests_per_slot}, but the splits need {_FEWEST_SLOTS}; {advice}"
        )
    unused = {"not among the most requested objects": len(objects) - len(rows), "after the last full slot": left_over}
    rows = rows[: slots * requests_per_slot].reshape(slots, requests_per_slot)
    # Files keep the order of their ids. Numbering them by popularity would tell a policy about the test split.
    numbers = (np.cumsum(kept) - 1).astype(np.int32)[objects[rows]]
    return rows, numbers, report.narrowed(rows.size, unused)
