"""Text from bytes, however an editor or a spreadsheet saved them."""

import codecs
import logging
import re
from io import BufferedReader
from pathlib import Path

from edgemarl.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "gbk", "cp932", "cp949", "cp950"]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_STRAY_BYTE = re.compile(r"[\udc80-\udcff]")
_SAMPLE_LINES = 200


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


def wide_encoding(start: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 codec of a file that begins with `start`, or None if it is neither."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, the zero half of each ASCII character gives UTF-16 away.
    even, odd = start[0:512:2], start[1:512:2]
    for encoding, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


class Decoder:
    """Decodes the pieces of one file as UTF-8 or, from the first piece that is not, in the likeliest code page."""

    def __init__(self) -> None:
        self.encoding = "utf-8"

    def __call__(self, data: bytes) -> str:
        if self.encoding == "utf-8":
            text = data.decode("utf-8", errors="surrogateescape")
            valid, strays = _STRAY_BYTE.subn("", text)
            # A few stray bytes among proper UTF-8 were pasted in from elsewhere.
            if strays <= len(valid) - len(valid.encode("ascii", errors="ignore")):
                return _STRAY_BYTE.sub(lambda stray: chr(ord(stray[0]) - 0xDC00), text) if strays else text
            self.encoding = _code_page(data)
        # Escapes keep ids apart that differ only in bytes which the code page lacks.
        return data.decode(self.encoding, errors="backslashreplace")


def _code_page(data: bytes) -> str:
    import charset_normalizer

    sample = [line for line in data.splitlines() if not line.isascii()][:_SAMPLE_LINES]
    matches = list(charset_normalizer.from_bytes(b"\n".join(sample), cp_isolation=_CODE_PAGES))
    # A few accented letters fit many code pages equally well. Then the commonest is the best guess.
    fitting = [match for match in matches if match.chaos <= matches[0].chaos]
    western = not fitting or any("cp1252" in match.could_be_from_charset for match in fitting)
    return "cp1252" if western else fitting[0].encoding


def is_binary(start: bytes) -> bool:
    """Tell whether a file that begins with `start` has more control characters than text ever does."""
    return not wide_encoding(start) and len(_CONTROL.findall(start[:4096])) > 1 + len(start[:4096]) // 50


def read_text(path: Path | str) -> str:
    """Return a small file's text, without a byte-order mark and with every line ended by a line feed."""
    with open_file(Path(path)) as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is larger than {MAX_TEXT_BYTES // 2**20} MiB, the limit for this kind of file")
    if is_binary(data):
        raise InputError(f"{path} is not a text file; save it as plain text")
    encoding = wide_encoding(data)
    decode = Decoder()
    try:
        text = data.decode(encoding) if encoding else decode(data.removeprefix(codecs.BOM_UTF8))
    except UnicodeDecodeError:
        raise InputError(f"{path} starts as {encoding} text but is damaged or cut short; save it again") from None
    # Short texts in the other code pages are easily taken for one another.
    if decode.encoding not in ("utf-8", "cp1252"):
        logging.getLogger(__name__).warning(
            "%s was read as %s; if that is wrong, save it as UTF-8", path, decode.encoding
        )
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def storable_name(name: str) -> str:
    """Return a file's name as JSON can hold it, with "?" for each byte that is not text."""
    return name.encode(errors="replace").decode()
