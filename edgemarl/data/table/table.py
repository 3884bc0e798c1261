"""A table as every kind of file presents it: its names, its first rows, and the query that reads all of it."""

import json
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from edgemarl.errors import InputError, unknown

NUMBER = r"[-+]?(?:\d+(?:[.,' ]\d+)*[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?"
NO_VALUE = ["", "-", "?", "\\N", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "NaN", "NaT", "<NA>"] + [
    spelling(word) for word in ("na", "n/a", "#n/a", "nan", "null", "none") for spelling in (str, str.upper, str.title)
]
SAMPLE_ROWS, MOST_SHOWN = 1000, 24

_SPELT_UNITS = (
    "ns nanos nanoseconds, us μs usec micros microseconds, ms msec millis milliseconds, s sec secs seconds, h hours, "
    "min mins minutes, days, b byte bytes, kb kbytes kilobytes, mb mbytes megabytes, gb, kib, mib, gib, km, ft feet, "
    "m metres meters, deg degrees, utc gmt"
)
_UNITS = {spelling: group.split()[0] for group in _SPELT_UNITS.split(",") for spelling in group.split()}


class Fault(NamedTuple):
    """A reason to drop a row, and its SQL. With an `error` the row is refused instead, and `{}` there is its `cell`."""

    reason: str
    condition: str
    error: str = ""
    cell: str = "''"


@dataclass
class Table:
    """One file's table.

    Attributes:
        sample: The first rows. `header` is empty if the columns have no names.
        load: Makes the view `source` on a connection, and may use a scratch folder.
        query: Selects the columns from that view as c0, c1 and so on, with each row's `line`.
        arrays: All columns, if they are whole numbers that need no query.
    """

    where: str
    sample: list[list[str]]
    header: list[str] = field(default_factory=list)
    kind: str = "table"
    load: Callable[[Any, Path], object] = lambda connection, scratch: None
    query: str = "SELECT *, row_number() OVER () AS line FROM source"
    faults: Sequence[Fault] = ()
    delimiter: str = ""
    arrays: Sequence[Any] = ()
    sources: set[int] = field(default_factory=set)

    @property
    def indices(self) -> range:
        """The index of each column."""
        return range(len(self.header) or max(map(len, self.sample), default=0))

    def name(self, index: int) -> str:
        """Return what to call a column."""
        return shown(self.header[index] if self.header else "") or f"column {index + 1}"

    def choice(self, index: int) -> str | int:
        """Return how a setting names a column."""
        return self.name(index) if self.header.count(self.name(index)) == 1 else index + 1

    def index(self, choice: str | int) -> int:
        """Return the column that a setting names."""
        found = [index for index, name in enumerate(self.header) if name == choice]
        found = found or [index for index, name in enumerate(self.header) if name_key(str(choice)) in name_keys(name)]
        if isinstance(choice, int) or not found:
            found = [index for index in self.indices if str(index + 1) == str(choice)]
        if len(found) != 1:
            choices = (str(self.choice(index)) for index in self.indices[:MOST_SHOWN])
            raise self.ask(str(unknown("or repeated column" if found else "column", choice, choices)).rstrip("?"))
        return found[0]

    def column(self, index: int) -> list[str]:
        """Return the sample's values in one column."""
        return [row[index] for row in self.sample if index < len(row) and row[index] not in NO_VALUE]

    def derive(self, name: str, sql: str, *sources: int) -> list[int]:
        """Add a column that is computed from the columns `sources`, and return its index in a list."""
        self.sources.update(sources)
        self.header = [*(self.header or [""] * len(self.indices)), name]
        self.query = f"SELECT *, {sql} AS c{self.indices[-1]} FROM ({self.query})"
        return [self.indices[-1]]

    def first_rows(self) -> str:
        """Return the columns' positions and names above the first three rows, aligned."""
        indices = range(max(map(len, self.sample), default=0))[:MOST_SHOWN]
        rows = [[f"{index + 1}: {shown(self.header[index])}" if self.header else f"{index + 1}" for index in indices]]
        rows += [[*map(shown, row), *[""] * len(indices)] for row in self.sample[:3]]
        widths = [max(len(row[index]) for row in rows) for index in indices]
        return "\n".join(f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in rows)

    def ask(self, question: str, place: str = "") -> InputError:
        """Return the error that puts a question to the user, with the first rows."""
        return InputError(f"{self.where}{place}: {question}. The table begins:\n{self.first_rows()}")


def hint(**settings: Any) -> str:
    """Return a `columns` setting as it is typed. The value `...` stands for a column that the user has to choose."""
    values = ("COLUMN" if value is ... else json.dumps(value, ensure_ascii=False) for value in settings.values())
    return f"columns={{{', '.join(map('{}={}'.format, settings, values))}}}"


def either(key: str, *values: Any) -> str:
    """Return the `columns` settings that give `key` one of `values`."""
    return " or ".join(hint(**{key: value}) for value in values[:5])


def mostly(texts: Sequence[str], pattern: str) -> bool:
    """Tell whether most of the first hundred `texts` match a regular expression."""
    return 2 * sum(re.fullmatch(pattern, text[:4000]) is not None for text in texts[:100]) > len(texts[:100])


def shown(cell: str) -> str:
    """Return the start of a cell, without the characters that a terminal might obey."""
    return "".join(character if character.isprintable() else "?" for character in cell[:40]) + "..." * (len(cell) > 40)


def folded(value: str) -> str:
    """Return a value without what people vary in typing it, such as its letter case."""
    return re.sub(r"\.0?$", "", unicodedata.normalize("NFKC", value).strip().lower())


def name_key(name: str) -> str:
    """Return a column's name in lower case and without punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def name_and_unit(name: str) -> tuple[str, str | None]:
    """Return ("size", "kb") for each of "Size (KB)", "size_in_kb" and "sizeKB"."""
    bracketed = re.fullmatch(r"([^(\[]+)[(\[](.*)[)\]]", name)
    *words, last = bracketed.groups() if bracketed else re.split(r"[ _./-](?:in[ _])?|(?<=[a-z]{2})(?=[A-Z])", name)
    unit = _UNITS.get(name_key(last)) if words else None
    return name_key("".join(words) if unit or bracketed else name), unit


def name_keys(name: str) -> set[str]:
    """Return the keys of a name with and without its unit."""
    return {name_key(name), name_and_unit(name)[0]} - {""} if len(name) < 100 else set()
