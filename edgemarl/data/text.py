"""Opens users' files, and reads the small ones as text."""

import logging
from io import BufferedReader
from pathlib import Path

from edgemarl.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20


def open_file(path: Path) -> BufferedReader:
    """Open a regular file for reading, or say why that cannot be done."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the path of a file")
        # Opening a pipe or a device can block for ever.
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file; save the data to a file first")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def read_text(path: Path | str, most_bytes: int = MAX_TEXT_BYTES) -> str:
    """Return a small file's text, without a byte-order mark and with every line ended by a line feed."""
    from bs4 import UnicodeDammit

    with open_file(Path(path)) as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise InputError(f"{path} is larger than {most_bytes // 2**20} MiB, the limit for this kind of file")
    decoded = UnicodeDammit(data, user_encodings=["utf-8", "cp1252"])
    if "\0" in (text := decoded.unicode_markup or ""):
        raise InputError(f"{path} is not a text file, or it is damaged; save it as plain text in UTF-8")
    if not (encoding := decoded.original_encoding or "utf").startswith("utf"):
        logging.getLogger(__name__).warning("%s was read as %s; if that is wrong, save it as UTF-8", path, encoding)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def storable_name(name: str) -> str:
    """Return a file's name as JSON can hold it, with "?" for each byte that is not text."""
    return name.encode(errors="replace").decode()
