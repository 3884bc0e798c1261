"""The roles that columns play, and the user's `columns=` setting."""

import copy
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from edgemarl.data.table.fields import DOUBLE_COLON, SPACES, UNSPLIT
from edgemarl.errors import InputError, unknown

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "days": 86400.0}
BYTES = {"b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
DELIMITERS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "::": DOUBLE_COLON, "space": SPACES, "none": UNSPLIT}
LABELS = ("id", "client", "server", "source", "target")
"""The roles whose values are compared as text."""
FILTER = "only"

_MOST_LISTED = 24
_UNIT_SPELLINGS = {
    "ns": "nanos nanoseconds",
    "us": "μs usec micros microseconds",
    "ms": "msec millis milliseconds",
    "s": "sec secs seconds",
    "min": "mins minutes",
    "h": "hours",
    "b": "byte bytes",
    "kb": "kbytes kilobytes",
    "mb": "mbytes megabytes",
    "m": "metres meters",
    "ft": "feet",
    "deg": "degrees",
    "utc": "gmt",
}
_UNITS = {unit: unit for unit in (*SECONDS, *BYTES, *METRES, *_UNIT_SPELLINGS)} | {
    spelling: unit for unit, spellings in _UNIT_SPELLINGS.items() for spelling in spellings.split()
}
_CHOICES = {
    "bad_rows": ["refuse", "drop"],
    "comment": ["#", "none"],
    "coordinates": ["degrees", "metres", "feet"],
    "date_order": ["dmy", "mdy", "ymd"],
    "decimal": [".", ","],
    "delimiter": list(DELIMITERS),
    "header": ["yes", "no"],
    "point_order": ["lon_lat", "lat_lon"],
    "size_unit": list(BYTES),
    "time_unit": list(SECONDS),
}
_CHOICE_SPELLINGS = {"\t": "tab", " ": "space", "meters": "metres", "ft": "feet", "true": "yes", "false": "no"}
_TABLE_OPTIONS = ("bad_rows", "comment", "decimal", "delimiter", "header")


def hint(**settings: str | int) -> str:
    """Return a `columns` setting as it is typed, for use in a message."""
    pairs = (f'{key}="{value}"' if isinstance(value, str) else f"{key}={value}" for key, value in settings.items())
    return f"columns={{{', '.join(pairs)}}}"


MEND_OR_DROP = f"Correct it, or leave such rows out with {hint(bad_rows='drop')}"


def asking(*roles: str) -> str:
    """Return the `columns` setting that names these roles. It suggests no column, since a wrong one would be read."""
    return f"columns={{{', '.join(f'{role}=COLUMN' for role in roles)}}}"


def unit_of(text: str) -> str | None:
    """Return the unit that a cell such as "(ms)" names."""
    return _UNITS.get(name_key(text))


def name_and_unit(header: str) -> tuple[str, str | None]:
    """Return ("size", "kb") for each of "Size (KB)", "size_in_kb" and "sizeKB"."""
    bracketed = re.fullmatch(r"([^(\[]+)[(\[](.*)[)\]]", header)
    if bracketed:
        return name_key(bracketed[1]), unit_of(bracketed[2])
    *words, last = re.split(r"[ _./-]|(?<=[a-z]{2})(?=[A-Z])", header)
    if words and unit_of(last):
        return name_key("".join(word for word in words if word.lower() != "in")), unit_of(last)
    return name_key(header), None


def name_key(name: str) -> str:
    """Return a column's name in lower case and without punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def listing(header: Sequence[str], sample: Sequence[Sequence[str]], indices: Iterable[int]) -> str:
    """Return some columns with their positions, names and first values, for a message."""
    shown = []
    for index in (indices := list(indices))[:_MOST_LISTED]:
        values = dict.fromkeys(row[index] for row in sample if index < len(row) and row[index])
        name = f' "{shown_cell(header[index])}"' if index < len(header) else ""
        shown.append(f"{index + 1}{name} ({', '.join(map(shown_cell, list(values)[:3])) or 'empty'})")
    return "; ".join(shown) + "; ..." * (len(indices) > _MOST_LISTED)


def shown_cell(cell: str) -> str:
    """Return the start of a cell, without the characters that a terminal might obey."""
    printable = "".join(character if character.isprintable() else "?" for character in cell[:40])
    return printable + "..." * (len(cell) > 40)


def base_role(role: str) -> str:
    """Return "id" for "id+2", which is the second of several columns that make up the id."""
    return role.partition("+")[0]


@dataclass(frozen=True)
class Vocabulary:
    """What one reader knows.

    Attributes:
        usual: The roles that are found by name, each with its usual names between spaces.
        options: The settings that it adds to those of every table.
        joined: The roles that may have several columns.
        on_request: The roles that a column has only if the user says so.
    """

    usual: Mapping[str, str]
    options: tuple[str, ...] = ()
    joined: tuple[str, ...] = ()
    on_request: tuple[str, ...] = ()


@dataclass
class Columns:
    """The user's `columns=`, checked against what one reader knows.

    Attributes:
        vocabulary: What the reader knows.
        usual: The usual header names of each role that is not ignored, in lower case and without punctuation.
        chosen: The header name or the position, counted from 1, that the user gave for a role.
        options: The user's other settings.
        only: For each role in `chosen` that is a filter, the values to keep, in lower case.
        given: The roles and settings that the user spoke of, if only to ignore them.
    """

    vocabulary: Vocabulary
    usual: dict[str, set[str]]
    chosen: dict[str, str | int] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    only: dict[str, list[str]] = field(default_factory=dict)
    given: set[str] = field(default_factory=set)

    @classmethod
    def parse(cls, given: Mapping[str, Any] | None, vocabulary: Vocabulary) -> "Columns":
        """Check `given`."""
        self = cls(vocabulary, {role: {role, *names.split()} for role, names in vocabulary.usual.items()})
        for key, value in (given or {}).items():
            self._set(key, value)
        return self

    @property
    def keeps_all_rows(self) -> bool:
        """Whether `only` says so."""
        return FILTER in self.given and not self.only

    @property
    def chooses_roles(self) -> bool:
        """Whether any column is chosen for more than a filter."""
        return bool(self.chosen.keys() - self.only.keys())

    def with_defaults(self, defaults: Mapping[str, Any]) -> "Columns":
        """Return these settings, with those of a known layout wherever the user gave none."""
        merged = copy.deepcopy(self) if defaults else self
        for key, value in defaults.items():
            if key not in self.given:
                merged._set(key, value)
        return merged

    def _set(self, key: str, value: Any) -> None:
        known = self.vocabulary
        if key in (*_TABLE_OPTIONS, *known.options):
            self.given.add(key)
            return self._set_filter(value) if key == "only" else self._set_option(key, value)
        roles = {**known.usual, **dict.fromkeys(known.on_request, "")}
        role = next((role for role in roles if name_key(str(key)) in (role, *roles[role].split())), None)
        if role is None:
            raise InputError(f"columns: {unknown('key', key, [*roles, *_TABLE_OPTIONS, *known.options])}")
        self.given.add(role)
        if value is False or str(value).lower() in ("none", ""):
            self.usual.pop(role, None)
            return None
        parts = value if isinstance(value, list) and role in known.joined else [value]
        if not parts or not all(isinstance(part, str) or (type(part) is int and part >= 1) for part in parts):
            several = ", a list of those" * (role in known.joined)
            raise InputError(f'columns: {key} must be a header name, a position counted from 1{several}, or "none"')
        self.chosen |= {role if number == 1 else f"{role}+{number}": part for number, part in enumerate(parts, 1)}
        return None

    def _set_option(self, key: str, value: Any) -> None:
        choice = _CHOICE_SPELLINGS.get(str(value).lower(), str(value).lower())
        if key == "frame_rate":
            if type(value) not in (int, float) or not 1e-6 <= value <= 1e9:
                raise InputError(f"columns: frame_rate is {value!r:.40}, but it should be the frames in a second")
        elif choice not in _CHOICES[key]:
            choices = ", ".join(f'"{choice}"' for choice in _CHOICES[key])
            raise InputError(f'columns: {key} cannot be "{value}"; choose from {choices}')
        self.options[key] = choice

    def _set_filter(self, value: Any) -> None:
        fault = InputError('columns: only must give columns the values to keep, as in only={op="get"}, or be "all"')
        if not isinstance(value, Mapping) and value != "all":
            raise fault
        for number, (column, wanted) in enumerate({}.items() if value == "all" else value.items(), 1):
            values = wanted if isinstance(wanted, list) else [wanted]
            if not values or not all(isinstance(each, str | int | float) for each in values):
                raise fault
            self.chosen[f"{FILTER}+{number}"] = str(column)
            self.only[f"{FILTER}+{number}"] = [str(each).strip().lower() for each in values]

    def matches(self, header: Sequence[str]) -> dict[str, list[int]]:
        """Return, for each role, the indices of the header's names that fit it. Positions are left out."""
        keys = [{name_key(name), name_and_unit(name)[0]} if len(name) < 100 else set() for name in header]
        found = {role: [i for i, key in enumerate(keys) if key & names] for role, names in self.usual.items()}
        for role, choice in self.chosen.items():
            if isinstance(choice, str):
                exact = [i for i, name in enumerate(header) if name == choice.strip()]
                found[role] = exact or [i for i, key in enumerate(keys) if name_key(choice) in key - {""}]
        return {role: indices for role, indices in found.items() if indices}

    def assign(self, where: str, header: Sequence[str], width: int, sample: Sequence[Sequence[str]]) -> dict[str, int]:
        """Return the index of each role's column. `header` is empty for a file without one."""
        found = self.matches(header)
        for role, choice in self.chosen.items():
            if isinstance(choice, int) or (role not in found and re.fullmatch(r"[0-9]{1,6}", choice)):
                if not 1 <= int(choice) <= width:
                    raise InputError(
                        f"{where}: columns gives {base_role(role)} position {choice}, but there are {width} columns"
                    )
                found[role] = [int(choice) - 1]
            elif role not in found:
                if header:
                    raise InputError(f"{where}: {unknown('column', choice, header)}")
                columns = listing(header, sample, range(width))
                raise InputError(f'{where} has no header with "{choice}"; give a position. The columns are: {columns}')
        taken = [found[role][0] for role in self.chosen if role not in self.only]
        if len(set(taken)) < len(taken):
            raise InputError(f"{where}: columns gives the same column to two roles")
        assigned = {}
        for role, indices in found.items():
            free = [index for index in indices if role in self.chosen or index not in taken]
            if len(free) > 1:
                rivals = " or ".join(f'"{shown_cell(header[index])}"' for index in free[:5])
                raise InputError(
                    f"{where}: the {base_role(role)} could be {rivals}, which hold: {listing(header, sample, free)}. "
                    f"Choose a name or a position with {asking(base_role(role))}"
                )
            if free:
                assigned[role] = free[0]
        return assigned
