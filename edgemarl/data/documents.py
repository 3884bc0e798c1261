"""TOML and JSON files."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from edgemarl.data.text import read_text
from edgemarl.errors import InputError

# Comments and the other kinds of string are matched too, so that a quote inside one of them starts nothing.
_TOML_STRING = re.compile(
    r"""#.*|'''(?s:.*?)'{3,5}|"{3}(?s:\\.|[^\\])*?"{3,5}|'[^'\n]*'|"(?P<basic>(?:\\.|[^"\\\n])*+)"?"""
)
_HARMLESS_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')
# Prose has a use for \n and little else. A drive, an extension or a lack of spaces marks a path even then.
_PATH_SIGN = re.compile(r"^[A-Za-z]:\\|\\[^nr]\S|\\r[^\\]|\.[A-Za-z]\w{1,5}$|^\S+\\n\S+$")


def read_toml(path: Path | str) -> dict[str, Any]:
    """Return the tables of a TOML file."""
    text = read_text(path)
    _refuse_windows_paths(text, path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def read_json(path: Path | str) -> Any:
    """Return the value in a JSON file."""
    return parse_json(read_text(path), path)


def parse_json(text: str, path: Path | str) -> Any:
    """Return the value in the JSON text of the file at `path`."""
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None


def _refuse_windows_paths(text: str, path: Path | str) -> None:
    r"""Catch "data\new.csv", which is valid TOML but holds a line break."""
    for match in _TOML_STRING.finditer(text):
        bare = _HARMLESS_ESCAPE.sub("_", match["basic"] or "")
        # A folder's closing backslash swallows the closing quote.
        unclosed = (match["basic"] or "").endswith('\\"') and match.end("basic") == match.end()
        if unclosed or ("\\" in bare and _PATH_SIGN.search(bare)):
            line = text.count("\n", 0, match.start()) + 1
            value = match["basic"].removesuffix('\\"')
            raise InputError(
                f"{path}, line {line}: between double quotes, TOML reads a backslash as the start of an escape. "
                f"Write a Windows path in single quotes, '{value}', or with forward slashes"
            )


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise ValueError(f'the key "{key}" appears twice in one object')
        members[key] = value
    return members
