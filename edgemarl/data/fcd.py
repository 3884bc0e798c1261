"""SUMO's floating car data (`--fcd-output`), as XML."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat

import numpy as np

from edgemarl.data.table import source
from edgemarl.errors import InputError

_MAX_DEPTH, _BATCH_ROWS = 32, 10**6
# `--human-readable-time` writes HH:MM:SS, and puts the days in front once there are any.
_READABLE_TIME = re.compile(r"(?:([0-9]{1,6}):)?([0-9]{2}):([0-9]{2}):([0-9]{2}(?:\.[0-9]+)?)")


def fcd_columns(file: Path, prefix: str, dropped: Counter[str]) -> Iterator[list[np.ndarray]]:
    """Yield the ids, times, x and y of the fixes in batches. Ids get a `prefix`, since all runs use the same ones."""
    parser, columns, tags, time, fed = expat.ParserCreate(), [list[str]() for _ in range(4)], list[str](), "", 0

    def refuse(cause: str) -> None:
        raise InputError(f"{file} is not SUMO's FCD output: {cause}. Write it with sumo --fcd-output")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal time
        tags.append(tag)
        if tags[0] != "fcd-export" or len(tags) > _MAX_DEPTH:
            refuse("it is nested too deeply" if tags[1:] else f"it starts with <{tag[:40]}>, not <fcd-export>")
        elif tag == "vehicle":
            vehicle, x, y = (attributes.get(key, "") for key in ("id", "x", "y"))
            for column, cell in zip(columns, (vehicle and prefix + vehicle, time, x, y), strict=True):
                column.append(cell)
        elif tag == "timestep" and (match := _READABLE_TIME.fullmatch(time := attributes.get("time", "").strip())):
            time = str(np.dot([float(part or 0) for part in match.groups()], [86400, 3600, 60, 1]))
        dropped["not a vehicle"] += tag in ("person", "container")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda tag: tags.pop()
    parser.StartDoctypeDeclHandler = lambda *_: refuse("it has a DOCTYPE")
    try:
        with source.unpacked(file) as (content, _):
            while chunk := content.read(source.CHUNK_BYTES):
                parser.Parse(chunk)
                if (fed := fed + len(chunk)) - parser.CurrentByteIndex > 4 * source.CHUNK_BYTES:
                    refuse(f"a tag or a comment on line {parser.CurrentLineNumber} never ends")
                if len(columns[0]) > _BATCH_ROWS:
                    yield [np.array(column, object) for column in columns]
                    columns = [[], [], [], []]
        dropped["incomplete last line"] += bool(tags)  # SUMO leaves its tags open when it is stopped.
        parser.Parse(b"", not tags)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:  # The last two are for an encoding that expat lacks.
        raise InputError(f"{file} is not valid XML: {error}") from None
    yield [np.array(column, object) for column in columns]
