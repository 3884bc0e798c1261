"""Tables with one JSON object on each line. Nested keys are joined by dots."""

import json
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from edgemarl.data.table.contents import Block, Contents, InputFile
from edgemarl.data.table.layout import MAX_COLUMNS, Layout, is_data
from edgemarl.data.table.typed import SAMPLE_ROWS

_MAX_DEPTH = 8
# Numbers stay text. Arrow's reader would round ids of 64 bits, and refuses a key that is a number only in some rows.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


def json_lines(file: InputFile) -> Contents | None:
    """Return the contents of JSON Lines. Its columns are the keys of the first block of lines."""
    if 2 * sum(_parsed(line) is not None for line in file.data_lines) < max(len(file.data_lines), 1):
        return None
    parts = _objects(file)
    first = next(parts)
    paths = list(dict.fromkeys(path for row in first[0] for path in _paths(row)))[:MAX_COLUMNS]

    def blocks(indices: Mapping[str, int]) -> Iterator[Block]:
        for rows, lines in chain([first], parts):
            cells = {role: pa.array(_column(rows, paths[index]), pa.string()) for role, index in indices.items()}
            yield Block(str(file.path), cells, lines)

    layout = Layout.of_columns([_column(first[0][:SAMPLE_ROWS], path) for path in paths])
    return Contents(layout.with_header([_storable(".".join(path)) for path in paths]), blocks)


def _objects(file: InputFile) -> Iterator[tuple[list[dict[str, Any]], NDArray[np.int64]]]:
    """Yield each block's objects, and their lines."""
    before = 0
    for text, is_last in file.texts():
        rows, lines, faulty = [], [], []
        for number, line in enumerate(text.split("\n")[:-1], before + 1):
            if (row := _parsed(line)) is not None:
                rows.append(row)
                lines.append(number)
            elif is_data(line):
                faulty.append(number)
        last = max(lines + faulty, default=None) if is_last else None
        file.leave_out(np.array(faulty), last, "it is not one JSON object")
        before += text.count("\n")
        yield rows, np.array(lines, np.int64)


def _parsed(line: str) -> dict[str, Any] | None:
    try:
        value = _DECODER.decode(line)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _paths(row: dict[str, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for key, value in row.items():
        if isinstance(value, dict) and len(above) < _MAX_DEPTH:
            yield from _paths(value, (*above, key))
        else:
            yield (*above, key)


def _column(rows: list[Any], path: tuple[str, ...]) -> list[str]:
    for key in path:
        rows = [row.get(key) if isinstance(row, dict) else None for row in rows]
    return [
        _storable(value) if isinstance(value, str) else "" if value is None else json.dumps(value) for value in rows
    ]


def _storable(text: str) -> str:
    """Spell out the halves of surrogate pairs, which JSON can hold and UTF-8 cannot."""
    return text.strip() if text.isascii() else text.strip().encode(errors="backslashreplace").decode()
