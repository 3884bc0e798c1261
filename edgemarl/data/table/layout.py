"""Working out a table's delimiter, header and first row from its first lines."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import starmap, takewhile

from edgemarl.data.table.columns import DELIMITERS, Columns, hint, listing, name_and_unit, name_key, unit_of
from edgemarl.data.table.fields import DOUBLE_COLON, SPACES, TYPED, UNSPLIT, split_quoted
from edgemarl.errors import InputError

COMMENT = r"^(?:#|```|(?://|%|--)(?: |$)|[-=+]{3,}$)"
"""Matches the first field of a line that is a comment, a code fence or a rule."""

NUMBER = r"\d{1,30}(?:[.,]\d+)?(?:[eE][-+]?\d\d?)?"

_HEAD = re.compile(r"(?:(?:[^\S\n]*\n|[^\S\n]*#.*\n)*+(?:.+\n)?){0,100}")
_MAX_TITLE_ROWS = 40
MAX_COLUMNS = 2000
# What stands around a time of day holds no delimiter, or "10:00;a;b" would make spaces look like the better one.
_TIME = r"[^;|\t]{0,24}\d:\d\d(?:[^;|\t,]|,[\d ]){0,24}"
_VALUE = re.compile(rf"[-+]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?|{_TIME}|\d+[-/ ]\w+[-/ ]\d+", re.IGNORECASE)
_HEADER_MARK = re.compile(r"^\s*(?:#+\s*(?:fields:|columns:)?|%|//)\s*", re.IGNORECASE)


@dataclass
class Layout:
    """How a table is laid out.

    Attributes:
        delimiter: What separates the fields.
        width: The number of columns, without empty ones at the end.
        sample: The first data rows.
        first_line: The index of the line on which the data starts.
        header: The columns' names; empty if there are none.
        units: The unit that the header gives each column, by index.
        titles: How many lines above a table without a header were taken for titles.
    """

    delimiter: str
    width: int
    sample: list[list[str]]
    first_line: int
    header: list[str] = field(default_factory=list)
    units: dict[int, str | None] = field(default_factory=dict)
    titles: int = 0

    @classmethod
    def of_columns(cls, columns: list[list[str]]) -> "Layout":
        """Return the layout of a format without delimiters, from the first values of each column."""
        return cls(TYPED, len(columns), [list(row) for row in zip(*columns, strict=True)], 0)

    def with_header(self, names: list[str]) -> "Layout":
        """Return the layout under these names, with the units that they give."""
        return replace(self, header=names, units={index: name_and_unit(name)[1] for index, name in enumerate(names)})

    def listing(self, without: Collection[int] = ()) -> str:
        """Return the columns with their first values, for a message."""
        return listing(self.header, self.sample, (index for index in range(self.width) if index not in without))

    def mostly(self, index: int, pattern: str) -> bool:
        """Tell whether most of the sample's values in one column match a regular expression."""
        cells = self.column(index)
        return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > len(cells)

    def fits(self, *patterns: str) -> bool:
        """Tell whether the table has no header, and a column that `mostly` matches each pattern."""
        return not self.header and self.width == len(patterns) and all(starmap(self.mostly, enumerate(patterns)))

    def has(self, *keys: str) -> bool:
        """Tell whether the header has all these names, which are in lower case and without punctuation."""
        return set(keys) <= set(map(name_key, self.header))

    def numbers(self, index: int) -> list[float]:
        """Return the sample's numbers in one column, but for negative ones and those with grouped thousands."""
        return [float(cell.replace(",", ".")) for cell in self.column(index) if re.fullmatch(NUMBER, cell)]

    def column(self, index: int) -> list[str]:
        """Return the sample's values in one column."""
        return [row[index] for row in self.sample if len(row) >= self.width and row[index]]


@dataclass
class _Row:
    cells: list[str]
    line: int
    comment: bool

    @property
    def width(self) -> int:
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)

    @property
    def values(self) -> set[int]:
        return {index for index, cell in enumerate(self.cells) if is_value(cell)}


def is_value(cell: str) -> bool:
    """Tell whether a cell looks like a number or a time."""
    return len(cell) < 64 and _VALUE.fullmatch(cell) is not None


def head(text: str) -> list[str]:
    """Return the lines up to the hundredth that is neither blank nor a comment."""
    return _HEAD.match(text)[0].split("\n")[:-1]  # type: ignore[index]


def is_data(line: str) -> bool:
    """Tell whether a line is neither blank nor a comment."""
    return bool(line.strip(" \t,;")) and not re.match(COMMENT, line.strip())


def find_layout(where: str, text: str, columns: Columns) -> Layout | None:
    """Return the layout of the table that starts with `text`, or None if it has no rows."""
    lines = head(text)
    delimiters = [delimiter for delimiter in DELIMITERS.values() if any(delimiter in line for line in lines)]
    # Keys and IPv6 addresses have double colons too, but not between numbers.
    between_numbers = sum(sum(map(is_value, line.strip().split(DOUBLE_COLON))) > 1 for line in lines)
    if 2 * between_numbers <= sum(map(is_data, lines)):
        delimiters = [delimiter for delimiter in delimiters if delimiter != DOUBLE_COLON]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)):
        delimiters, lines[0] = [declared[1]] if declared[1] in DELIMITERS.values() else delimiters, ""
    if re.match(r'\s*(?:<[?!a-zA-Z]|\[?\s*\{\s*"|\[\s*\d+\s*,)', text) and "delimiter" not in columns.options:
        raise InputError(f"{where} is XML, HTML or JSON, not a table; save it as CSV or as JSON Lines")
    given = columns.options.get("delimiter")
    delimiters = [DELIMITERS[given]] if given else [*delimiters, UNSPLIT]
    tables = {delimiter: _rows(lines, delimiter, columns) for delimiter in delimiters}
    tables = {delimiter: rows for delimiter, rows in tables.items() if not all(row.comment for row in rows)}
    # Unless told otherwise, a file of bare delimiters is empty; it is not a list of ids.
    if len(tables) < len(delimiters):
        return None
    if any(len(row.cells) > MAX_COLUMNS for delimiter in tables if delimiter != SPACES for row in tables[delimiter]):
        raise InputError(f"{where} has more than {MAX_COLUMNS:,} columns, the limit; put each row on its own line")
    if columns.options.get("header") != "no":
        named = [found for delimiter, rows in tables.items() if (found := _named(delimiter, rows, columns))]
        if named:
            return max(named, key=lambda found: found[0])[1]
    data = {delimiter: [row for row in rows if not row.comment] for delimiter, rows in tables.items()}
    delimiter = delimiters[0] if given else _likeliest_delimiter(where, data)
    return _unnamed(delimiter, data[delimiter], columns.options.get("header"))


def _rows(lines: list[str], delimiter: str, columns: Columns) -> list[_Row]:
    rows = []
    for fields, line in split_quoted(lines, delimiter):
        cells = [cell.strip() for cell in fields]
        if any(cells):
            rows.append(
                _Row(cells, line, columns.options.get("comment") != "none" and bool(re.match(COMMENT, cells[0])))
            )
    return rows


def _usual_length(rows: list[_Row]) -> int:
    # Ties go to the longer rows, since titles and footers are short.
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda length: (counts[length], length), default=0)


def _named(delimiter: str, rows: list[_Row], columns: Columns) -> tuple[tuple[int, int], Layout] | None:
    """Find the row that names the most roles, and return how well it does so with the layout that follows from it."""
    best = None
    above: list[_Row] = []
    for position, row in enumerate(rows):
        if len(above) > _MAX_TITLE_ROWS or (above and delimiter == UNSPLIT and row.line == above[-1].line + 1):
            break
        cells = row.cells
        if row.comment:
            cells = [_HEADER_MARK.sub("", cells[0]), *cells[1:]]
            if delimiter == SPACES:
                cells = _HEADER_MARK.sub("", " ".join(row.cells)).split()
        values = len(row.values)
        roles = len(columns.matches(cells)) if 2 * values <= len(cells) <= MAX_COLUMNS else 0
        score = (roles, len(cells) - cells.count(""))
        if roles and (best is None or score > best[0]):
            below = [other for other in rows[position + 1 : position + 1000] if not other.comment]
            fits = not below or delimiter == UNSPLIT or row.width > 1 or _usual_length(below) == len(cells)
            if delimiter == SPACES or row.comment:
                # Prose has the usual names in it too.
                fits = (not below or _usual_length(below) == len(cells)) and (not row.comment or 2 * roles > len(cells))
            data_above = any(len(other.cells) == len(cells) and other.values for other in above)
            if fits and (roles > 1 or not (values or data_above)) and (len(cells) > 1 or delimiter == UNSPLIT):
                best = score, _below_header(delimiter, _Row(cells, row.line, False), above, below)
        if not row.comment:
            above.append(row)
    return best


def _below_header(delimiter: str, header: _Row, above: list[_Row], below: list[_Row]) -> Layout:
    units = {index: name_and_unit(name)[1] for index, name in enumerate(header.cells)}
    if len(below) > 1 and not below[0].values and below[1].values:
        marks = {index: cell for index, cell in enumerate(below[0].cells) if cell}
        over_numbers = [cell for index, cell in marks.items() if index in below[1].values]
        only_over_numbers = len(over_numbers) == len(marks) > 1
        if header.width > 1 and (only_over_numbers or any(unit_of(cell) or cell[0] in "([" for cell in over_numbers)):
            units |= {index: unit_of(cell) for index, cell in marks.items() if unit_of(cell)}
            below = below[1:]
    # Sorting a file's lines moves its header in among the data.
    shapes = [(len(row.cells), row.values) for row in below if len(row.values) > 1]
    rows = [*takewhile(lambda row: (len(row.cells), row.values) in shapes, reversed(above))][::-1] + below
    width = max([header.width, *(row.width for row in rows if len(row.cells) == len(header.cells))])
    first_line = rows[0].line if rows else header.line + 1
    return Layout(delimiter, width, [row.cells for row in rows], first_line, header.cells[:width], units)


def _likeliest_delimiter(where: str, tables: dict[str, list[_Row]]) -> str:
    """Of the delimiters that split most lines alike, return the one that uncovers the most numbers and times."""
    scores = {}
    uneven = False
    for delimiter, rows in tables.items():
        length = _usual_length(rows)
        alike = [row for row in rows if len(row.cells) == length]
        if length > 1 and 2 * len(alike) >= len(rows):
            scores[delimiter] = sum(_distinct_values(row) for row in alike)
        uneven |= 2 * sum(len(row.cells) > 1 for row in rows) > len(rows)
    if uneven and not scores:
        raise InputError(
            f"{where}: the lines have no common number of fields; name the delimiter, as in {hint(delimiter=',')}, "
            f"or set {hint(delimiter='none')} if each line is one value"
        )
    return max(scores, key=scores.__getitem__, default=UNSPLIT)


def _distinct_values(row: _Row) -> int:
    """Count a row's numbers and times, but not a time of day that was only split from its date."""
    values = row.values
    return sum(not (index - 1 in values and re.match(r"\d\d?:", row.cells[index])) for index in values)


def _unnamed(delimiter: str, rows: list[_Row], header: str | None) -> Layout:
    """Return the layout of a table in which no row has a known name."""
    length = _usual_length(rows)
    width = max(row.width for row in rows if len(row.cells) == length)
    votes = Counter(index for row in rows for index in row.values)
    numeric = {index for index, count in votes.items() if 2 * count >= len(rows)}

    def is_title(row: _Row) -> bool:
        if width == 1:
            return not row.values if numeric else " " in row.cells[0]
        worded = 2 * len(numeric & row.values) < len(numeric) or (0 in numeric and row.cells[0].isalpha())
        return worded or len(row.cells) < width or row.width > width

    start = len(list(takewhile(is_title, rows)))
    if start == len(rows) or (width == 1 and (header == "no" or any(is_title(row) for row in rows[start:]))):
        start = 0
    last_title = rows[start - 1]
    if start and header != "no" and last_title.width == width and (delimiter != SPACES or header == "yes"):
        return _below_header(delimiter, last_title, [], rows[start:])
    if header == "yes":
        return _below_header(delimiter, rows[start], [], rows[start + 1 :])
    return Layout(delimiter, width, [row.cells for row in rows[start:]], rows[start].line, titles=start)
