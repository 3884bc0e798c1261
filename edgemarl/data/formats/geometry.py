"""Positions that stand in one column: WKT points, and the polylines of Porto's taxis."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgemarl.data.table.contents import Block

POINT = r"(?i)^(?:SRID=\d+;)?POINT ?(?:Z|M|ZM)? ?\( *(?P<first>[^ )]+) +(?P<second>[^ )]+)[^)]*\)$"
POLYLINE = r"\[ *(?:\[.*\])? *\]"
POLYLINE_STEP_S = 15


def split_points(block: Block, latitude_first: bool) -> Block:
    """Give `x` and `y`, which both hold the points, their own numbers. What is no point stays, to be refused."""
    cells = block.cells["x"]
    parts, others = pc.extract_regex(cells, POINT), pc.replace_substring_regex(cells, r"(?i)^POINT EMPTY$", "")
    for role, name in zip("yx" if latitude_first else "xy", ("first", "second"), strict=True):
        block.cells[role] = pc.coalesce(pc.struct_field(parts, name), others)
    return block


def split_polylines(block: Block) -> tuple[Block, pa.Array]:
    """Return a row for each "[lon, lat]" of the polylines in `x`, and its seconds since its trip began."""
    inner = pc.replace_substring_regex(pc.replace_substring(block.cells["x"], " ", ""), r"^\[\[?|\]?\]$", "")
    pairs = pc.split_pattern(inner, "],[")
    trips = pc.list_parent_indices(pairs).to_numpy()
    fixes = Block(block.where, {role: cells for role, cells in block.cells.items() if role not in "xy"}, block.lines)
    fixes = fixes.take(trips)
    parts = pc.extract_regex(pairs.flatten(), r"^(?P<x>[^,]*),(?P<y>.*)$")
    fixes.cells.update({role: pc.coalesce(pc.struct_field(parts, role), pairs.flatten()) for role in "xy"})
    position = np.arange(len(trips)) - pairs.offsets.to_numpy()[trips]
    return fixes, pa.array(position * POLYLINE_STEP_S).cast(pa.string())
