"""TOML and JSON files."""

import json
import tomllib
from pathlib import Path
from typing import Any

from edgemarl.data.text import read_text
from edgemarl.errors import InputError
from edgemarl.files import BACKSLASH_ADVICE


def read_toml(path: Path | str) -> dict[str, Any]:
    """Return the tables of a TOML file."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}" + f". {BACKSLASH_ADVICE}" * ("\\" in text)) from None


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


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise ValueError(f'the key "{key}" appears twice in one object')
        members[key] = value
    return members
