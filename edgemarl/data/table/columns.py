"""The roles that columns play, and the user's `columns=` setting."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from edgemarl.data.table.fields import SPACES, UNSPLIT
from edgemarl.errors import InputError, unknown

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "days": 86400.0}
BYTES = {"b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
DELIMITERS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": SPACES, "none": UNSPLIT}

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
    "coordinates": ["degrees", "metres"],
    "date_order": ["dmy", "mdy", "ymd"],
    "decimal": [".", ","],
    "delimiter": list(DELIMITERS),
    "header": ["yes", "no"],
    "size_unit": list(BYTES),
    "time_unit": list(SECONDS),
}
_CHOICE_SPELLINGS = {"\t": "tab", " ": "space", "meters": "metres", "true": "yes", "false": "no"}
_TABLE_OPTIONS = ("bad_rows", "comment", "decimal", "delimiter", "header")


def hint(**settings: str | int) -> str:
    """Return a `columns` setting as it is typed, for use in a message."""
    pairs = (f'{key}="{value}"' if isinstance(value, str) else f"{key}={value}" for key, value in settings.items())
    return f"columns={{{', '.join(pairs)}}}"


def unit_of(text: str) -> str | None:
    """Return the unit that a cell such as "(ms)" names."""
    return _UNITS.get(_key(text))


def name_and_unit(header: str) -> tuple[str, str | None]:
    """Return ("size", "kb") for each of "Size (KB)", "size_in_kb" and "sizeKB"."""
    bracketed = re.fullmatch(r"([^(\[]+)[(\[](.*)[)\]]", header)
    if bracketed:
        return _key(bracketed[1]), unit_of(bracketed[2])
    *words, last = re.split(r"[ _./-]|(?<=[a-z]{2})(?=[A-Z])", header)
    if words and unit_of(last):
        return _key("".join(word for word in words if word.lower() != "in")), unit_of(last)
    return _key(header), None


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True)
class Columns:
    """The user's `columns=`, checked against what one reader knows.

    Attributes:
        usual: The usual header names of each role that is not ignored, in lower case and without punctuation.
        chosen: The header name or the position, counted from 1, that the user gave for a role.
        options: The user's other settings.
    """

    usual: dict[str, set[str]]
    chosen: dict[str, str | int]
    options: dict[str, str]

    @classmethod
    def parse(cls, given: Mapping[str, str | int] | None, roles: Mapping[str, str], *options: str) -> "Columns":
        """Check `given`. `roles` has the usual names between spaces; `options` are those that this reader adds."""
        self = cls({role: {role, *names.split()} for role, names in roles.items()}, {}, {})
        for key, value in (given or {}).items():
            if key in (*_TABLE_OPTIONS, *options):
                choice = _CHOICE_SPELLINGS.get(str(value).lower(), str(value).lower())
                if choice not in _CHOICES[key]:
                    choices = ", ".join(f'"{choice}"' for choice in _CHOICES[key])
                    raise InputError(f'columns: {key} cannot be "{value}"; choose from {choices}')
                self.options[key] = choice
                continue
            role = next((role for role in roles if _key(str(key)) in (role, *roles[role].split())), None)
            if role is None:
                raise InputError(f"columns: {unknown('key', key, [*roles, *_TABLE_OPTIONS, *options])}")
            if value is False or str(value).lower() in ("none", ""):
                self.usual.pop(role, None)
            elif isinstance(value, str) or (type(value) is int and value >= 1):
                self.chosen[role] = value
            else:
                raise InputError(f'columns: {key} must be a header name, a position counted from 1, or "none"')
        return self

    def matches(self, header: Sequence[str]) -> dict[str, list[int]]:
        """Return, for each role, the indices of the header's names that fit it. Positions are left out."""
        keys = [{_key(name), name_and_unit(name)[0]} if len(name) < 100 else set() for name in header]
        found = {role: [i for i, key in enumerate(keys) if key & names] for role, names in self.usual.items()}
        for role, choice in self.chosen.items():
            if isinstance(choice, str):
                exact = [i for i, name in enumerate(header) if name == choice.strip()]
                found[role] = exact or [i for i, key in enumerate(keys) if _key(choice) in key - {""}]
        return {role: indices for role, indices in found.items() if indices}

    def assign(self, where: str, header: Sequence[str], width: int) -> dict[str, int]:
        """Return the index of each role's column. `header` is empty for a file without one."""
        found = self.matches(header)
        for role, choice in self.chosen.items():
            if isinstance(choice, int) or (role not in found and re.fullmatch(r"[0-9]{1,6}", choice)):
                if not 1 <= int(choice) <= width:
                    raise InputError(f"{where}: columns gives {role} position {choice}, but there are {width} columns")
                found[role] = [int(choice) - 1]
            elif role not in found:
                if header:
                    raise InputError(f"{where}: {unknown('column', choice, header)}")
                raise InputError(f'{where} has no header with "{choice}"; give a position, as in {hint(**{role: 1})}')
        taken = [found[role][0] for role in self.chosen]
        if len(set(taken)) < len(taken):
            raise InputError(f"{where}: columns gives the same column to two roles")
        assigned = {}
        for role, indices in found.items():
            free = [index for index in indices if role in self.chosen or index not in taken]
            if len(free) > 1:
                names = [header[index] for index in free]
                choice = names[0] if names.count(names[0]) == 1 else free[0] + 1
                rivals = " or ".join(f'"{name}"' for name in names[:5])
                raise InputError(f"{where}: the {role} could be {rivals}; choose, as in {hint(**{role: choice})}")
            if free:
                assigned[role] = free[0]
        return assigned
