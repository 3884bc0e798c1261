"""Splitting a block of lines into fields."""

import csv
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

SPACES = " "
"""The delimiter that stands for any run of spaces and tabs."""
DOUBLE_COLON = "::"
"""MovieLens 1M's delimiter. Its values are never quoted."""
TYPED = ""
"""Stands for the delimiter of a format that has none, and whose numbers have a decimal point."""
UNSPLIT = "\x1f"
"""The delimiter of a file with one value on each line."""


def split(text: str, delimiter: str) -> tuple[pa.ListArray, NDArray[np.int64]]:
    """Return each row's fields, unquoted but not trimmed, and the index of the line on which each row starts."""
    if '"' in text and delimiter != DOUBLE_COLON:
        if not _quotes_are_needless(text, delimiter):
            rows, starts = zip(*split_quoted(text.split("\n")[:-1], delimiter), strict=True)
            return pa.array(rows, pa.list_(pa.string())), np.array(starts)
        text = text.replace('"', "")
    lines = pc.split_pattern(pa.array([text[:-1]]), "\n").flatten()
    if delimiter == SPACES:
        return pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines)), np.arange(len(lines))
    return pc.split_pattern(lines, delimiter), np.arange(len(lines))


def split_quoted(lines: list[str], delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Yield each row with its first line's index. Quoted values may hold delimiters and line breaks."""
    if delimiter == DOUBLE_COLON:
        yield from ((line.split(delimiter), index) for index, line in enumerate(lines))
        return
    if delimiter == SPACES:
        lines = [line.replace("\t", " ").strip(" ") for line in lines]
    else:
        padding = re.compile(f'" +(?={re.escape(delimiter)}|$)')
        lines = [padding.sub('"', line) if '" ' in line else line for line in lines]
    index = 0
    while index < len(lines):
        first = index
        remaining = (lines[number] + "\n" for number in range(first, len(lines)))
        reader = csv.reader(remaining, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                yield row or [""], index
                index = first + reader.line_num
        except csv.Error:
            # A quote that encloses no whole value is an ordinary character.
            yield lines[index].split(None if delimiter == SPACES else delimiter) or [""], index
            index += 1


def _quotes_are_needless(text: str, delimiter: str) -> bool:
    """Tell whether the text means the same without its quotes, as it does when a tool quotes every value."""
    ends = r" \t\n" if delimiter == SPACES else rf"\x{{{ord(delimiter):x}}}\n"
    pattern = rf'\A(?:(?: *"[^"{ends}]{"+" if delimiter == SPACES else "*"}" *|[^"{ends}]*)[{ends}])*\z'
    return pc.match_substring_regex(pa.scalar(text), pattern).as_py()
