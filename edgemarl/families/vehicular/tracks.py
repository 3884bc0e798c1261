"""Turns recorded fixes into tracks with one position a slot, on a map that fits them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edgemarl.compiled import kernel
from edgemarl.core.simulator import SPLITS
from edgemarl.data.records import Fixes
from edgemarl.data.report import ReadReport
from edgemarl.extend import InputError

MAX_POSITIONS = 50_000_000
# The shares of the positions, in time order, at which validation and test begin.
_SPLIT_STARTS = (0.5, 0.7)
_CENTRAL = (0.01, 0.99)
# Gives a single straight road a map with two dimensions.
_NARROWEST_M = 100.0


@dataclass(frozen=True)
class Tracks:
    """Unbroken stretches of movement, end to end.

    Attributes:
        positions_m: One row a slot, from the map's south-west corner. A position off the map is moved to its edge.
        on_map: Whether each position lies on the map.
        spans: Each track's first row, and the row after its last.
        splits: Each track's split, as an index of `SPLITS`.
        map_m: The map's width and height.
        report: What was read and what was dropped.

    """

    positions_m: NDArray[np.float64]
    on_map: NDArray[np.bool_]
    spans: NDArray[np.int64]
    splits: NDArray[np.int64]
    map_m: tuple[float, float]
    report: ReadReport

    def spans_of(self, split: str) -> NDArray[np.int64]:
        """Return the spans of the tracks that belong to `split`."""
        spans = self.spans[self.splits == SPLITS.index(split)]
        if not len(spans):
            raise InputError(
                f"{self.report.file}: its {len(self.on_map):,} positions, one a slot, leave none for the {split} "
                "split; record for longer or lower slot_s"
            )
        return spans


def make_tracks(fixes: Fixes, slot_s: float, max_gap_s: float, max_speed_kmh: float) -> Tracks:
    """Drop impossible jumps, cut at gaps, fit the map, resample to slots, and cut again between the splits."""
    possible = _possible(fixes.vehicle, fixes.time_s, fixes.x_m, fixes.y_m, max_gap_s, max_speed_kmh / 3.6)
    vehicle, time_s = fixes.vehicle[possible], fixes.time_s[possible]
    points = np.stack([fixes.x_m[possible], fixes.y_m[possible]], axis=1)
    spans = _spans((np.diff(vehicle) != 0) | (np.diff(time_s) > max_gap_s))
    # The margin keeps a track of exactly n slots from losing its last position to rounding.
    lengths = np.floor((time_s[spans[:, 1] - 1] - time_s[spans[:, 0]]) / slot_s + 1e-6) + 1
    lasting = lengths > 1
    used = lasting.repeat(spans[:, 1] - spans[:, 0])
    if not used.any():
        raise InputError(
            f"{fixes.report.file}: no vehicle is followed for one slot of {slot_s:g} s, with fixes at most "
            f"{max_gap_s:g} s apart and below {max_speed_kmh:g} km/h; check the units of time and position, lower "
            "slot_s, or raise max_gap_s or max_speed_kmh"
        )
    if lengths[lasting].sum() > MAX_POSITIONS:
        raise InputError(
            f"{fixes.report.file}: its tracks fill {lengths[lasting].sum():,.0f} slots of {slot_s:g} s, and the limit "
            f"is {MAX_POSITIONS:,}; raise slot_s or give fewer vehicles"
        )
    corner, extent = _fit_map(points[used])
    lengths = lengths[lasting].astype(np.int64)
    times, positions = _resample(time_s, points - corner, spans[lasting], lengths, slot_s)

    splits = np.searchsorted(np.quantile(times, _SPLIT_STARTS), times)
    cuts = np.diff(splits) != 0
    cuts[np.cumsum(lengths)[:-1] - 1] = True
    spans = _spans(cuts)
    unused = {"an impossible jump": int((~possible).sum()), "in a track shorter than a slot": int((~used).sum())}
    inside = np.clip(positions, 0, extent)
    return Tracks(
        positions_m=inside,
        on_map=(inside == positions).all(axis=1),
        spans=spans,
        splits=splits[spans[:, 0]],
        map_m=(float(extent[0]), float(extent[1])),
        report=fixes.report.narrowed(int(used.sum()), unused),
    )


def _spans(cuts: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Return the runs of rows that result from cutting after each marked row."""
    edges = np.concatenate([[0], np.flatnonzero(cuts) + 1, [len(cuts) + 1]])
    return np.stack([edges[:-1], edges[1:]], axis=1)


def _fit_map(points: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the corner and the extent of the central 98% of the points, along each axis."""
    low, high = np.quantile(points, _CENTRAL, axis=0)
    extent = np.maximum(high - low, _NARROWEST_M)
    return low - (extent - (high - low)) / 2, extent


@kernel
def _possible(
    vehicle: NDArray[np.int32],
    time_s: NDArray[np.float64],
    x_m: NDArray[np.float64],
    y_m: NDArray[np.float64],
    max_gap_s: float,
    max_speed: float,
) -> NDArray[np.bool_]:
    """Keep each fix that its vehicle could have reached from the last one kept."""

    def linked(early: int, late: int) -> bool:
        return late < len(vehicle) and vehicle[early] == vehicle[late] and time_s[late] - time_s[early] <= max_gap_s

    def reachable(early: int, late: int) -> bool:
        metres = math.hypot(x_m[late] - x_m[early], y_m[late] - y_m[early])
        return metres <= max_speed * (time_s[late] - time_s[early])

    kept = np.ones(len(vehicle), np.bool_)
    last, opens_track = 0, True
    for fix in range(1, len(vehicle)):
        if not linked(last, fix):
            last, opens_track = fix, True
        elif reachable(last, fix):
            last, opens_track = fix, False
        elif opens_track and linked(fix, fix + 1) and reachable(fix, fix + 1):
            # Nothing vouches for a track's first fix, and the next two agree against it.
            kept[last], last = False, fix
        else:
            kept[fix] = False
    return kept


@kernel
def _resample(
    time_s: NDArray[np.float64],
    points: NDArray[np.float64],
    spans: NDArray[np.int64],
    lengths: NDArray[np.int64],
    slot_s: float,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each track's times and positions, one a slot from its first fix on, on straight lines between fixes."""
    times, positions = np.empty(lengths.sum()), np.empty((lengths.sum(), 2))
    row = 0
    for track in range(len(spans)):
        fix, stop = spans[track]
        for slot in range(lengths[track]):
            times[row] = time_s[spans[track, 0]] + slot * slot_s
            while fix + 2 < stop and time_s[fix + 1] <= times[row]:
                fix += 1
            share = (times[row] - time_s[fix]) / (time_s[fix + 1] - time_s[fix])
            for axis in range(2):
                start, end = points[fix, axis], points[fix + 1, axis]
                positions[row, axis] = end if share >= 1 else start + share * (end - start)
            row += 1
    return times, positions
