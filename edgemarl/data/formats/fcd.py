"""SUMO's floating car data (`--fcd-output`), as XML."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from edgemarl.data.table import source
from edgemarl.data.table.columns import hint
from edgemarl.data.table.contents import Block
from edgemarl.data.table.reader import TableReader
from edgemarl.data.text import wide_encoding
from edgemarl.errors import InputError

_ROLES = ("id", "time", "x", "y")
_MAX_DEPTH = 32
_READABLE_TIME = re.compile(r"(?:([0-9]{1,6}):)?([0-9]{2}):([0-9]{2}):([0-9]{2}(?:\.[0-9]+)?)")


def is_xml(start: bytes) -> bool:
    """Tell whether a file that begins with `start` is XML."""
    return start.decode(wide_encoding(start) or "utf-8", errors="ignore").lstrip("\ufeff \t\r\n").startswith("<")


def read_fcd(table: TableReader, file: Path, name: str) -> Iterator[Block]:
    """Yield the vehicles' fixes. Ids get `name` in front, since every run of SUMO uses the same ones."""
    if table.columns.chosen:
        raise InputError(f"{file}: FCD has no columns to choose; columns takes only {hint(coordinates='degrees')}")
    handler = _Handler(table, file, name)
    parser = handler.parser
    fed = 0
    try:
        for chunk in source.chunks(file):
            parser.Parse(chunk)
            fed += len(chunk)
            if fed - parser.CurrentByteIndex > source.CHUNK_BYTES + source.MAX_LINE_BYTES:
                raise InputError(f"{file}, line {parser.CurrentLineNumber}: a tag or a comment never ends")
            if handler.rows:
                yield handler.take_block()
        if handler.depth:
            # SUMO leaves the file like this when it is stopped.
            table.dropped["incomplete last line"] += 1
        else:
            parser.Parse(b"", True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:  # The last two are for an encoding that expat lacks.
        raise InputError(f"{file} is not valid XML: {error}") from None


def _in_seconds(time: str) -> str:
    """Undo `--human-readable-time`, which writes HH:MM:SS and puts the days in front once there are any."""
    if not (match := _READABLE_TIME.fullmatch(time)):
        return time
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return repr(((days * 24 + hours) * 60 + minutes) * 60 + seconds)


class _Handler:
    def __init__(self, table: TableReader, file: Path, name: str) -> None:
        self.rows: list[tuple[str, str, str, str, int]] = []
        self.depth = 0
        self._table, self._file, self._name = table, file, name
        self._time = ""
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.StartDoctypeDeclHandler = lambda *_: self._refuse("it has a DOCTYPE")

    def take_block(self) -> Block:
        *cells, lines = zip(*self.rows, strict=True)
        # The file's note of --fcd-output.geo says nothing of the unit: without a projection, SUMO still writes metres.
        self._table.declare(self._file, {role: role for role in _ROLES}, {"time": "s"}, ",")
        self.rows = []
        return Block(str(self._file), dict(zip(_ROLES, map(pa.array, cells), strict=True)), np.array(lines))

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        if self.depth == 1 and tag != "fcd-export":
            self._refuse(f"it starts with <{tag[:40]}>, not <fcd-export>")
        elif self.depth > _MAX_DEPTH:
            self._refuse("it is nested too deeply")
        elif tag == "vehicle":
            vehicle = attributes.get("id", "").strip()
            x, y = attributes.get("x", "").strip(), attributes.get("y", "").strip()
            self.rows.append((vehicle and f"{self._name}/{vehicle}", self._time, x, y, self.parser.CurrentLineNumber))
        elif tag == "timestep":
            self._time = _in_seconds(attributes.get("time", "").strip())
        elif tag in ("person", "container"):
            self._table.dropped["not a vehicle"] += 1

    def _end(self, tag: str) -> None:
        self.depth -= 1

    def _refuse(self, cause: str) -> None:
        raise InputError(f"{self._file} is not SUMO's FCD output: {cause}. Write it with sumo --fcd-output")
