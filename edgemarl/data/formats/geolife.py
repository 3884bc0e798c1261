"""Geolife's `.plt` files: one trip each, in a folder `Trajectory` for each user."""

import re
from pathlib import Path

from edgemarl.data.table.contents import Contents, InputFile
from edgemarl.data.table.layout import Layout, head
from edgemarl.data.table.rows import delimited

_NAMES = ["lat", "lon", "zero", "altitude", "serial", "date", "time"]
_FIX = re.compile(r"\s*[-\d.]+\s*,\s*[-\d.]+\s*,.*\d:\d\d")


def is_plt(path: Path) -> bool:
    """Tell whether a file is named as Geolife's are, with or without the ending of a compression."""
    return ".plt" in [suffix.lower() for suffix in path.suffixes[-2:]]


def owner(path: Path) -> Path:
    """Return the folder that stands for the user of a trip, or else the file."""
    return path.parent if is_plt(path) and path.parent.name.lower() == "trajectory" else path


def geolife(file: InputFile) -> Contents | None:
    """Return the contents of a `.plt` file. The six lines at its top are no table."""
    lines = head(file.first[0]) if is_plt(file.path) else []
    fixes = {number: line.split(",") for number, line in enumerate(lines) if _FIX.match(line)}
    if not lines or any(len(fix) < len(_NAMES) for fix in list(fixes.values())[:1]) or (not fixes and len(lines) > 12):
        return None
    sample = [[cell.strip() for cell in fix] for fix in fixes.values()]
    layout = Layout(",", len(_NAMES), sample, min(fixes, default=0)).with_header(_NAMES)
    return delimited(file, layout) or Contents(layout, lambda indices: iter(()))
