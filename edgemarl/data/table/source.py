"""A large file as a stream of bytes: decompressed, and checked against the limits."""

import bz2
import gzip
import lzma
import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from io import BufferedReader
from pathlib import Path
from typing import Any

import numpy as np

from edgemarl.data.text import open_file
from edgemarl.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_BYTES = 8 * 2**30
MAX_ROWS = 100_000_000
CHUNK_BYTES = 2**19

_WINDOW = zstd.DecompressionParameter.window_log_max
_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b\x08": gzip.open,
    # The second mark is pzstd's, and the option allows the windows of `zstd --long`.
    rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18": partial(zstd.open, options={_WINDOW: _WINDOW.bounds()[1]}),
    rb"\xfd7zXZ\x00": lzma.open,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)": bz2.open,
}
_FORETELLING_BYTES = 2**27
_MAX_EXPANSION = 1000


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[Any, BufferedReader]]:
    """Open a file's content, which is decompressed if its first bytes say so, and the file as it is stored."""
    with open_file(path) as file:
        content: Any = next((opener(file) for mark, opener in _OPENERS.items() if re.match(mark, file.peek(10))), file)
        if isinstance(content, lzma.LZMAFile | bz2.BZ2File):
            # Python would take a damaged later stream for the end of the data, and has no public switch for that.
            vars(content)["_buffer"].raw._trailing_error = ()
        try:
            yield content, file
        except (OSError, EOFError, lzma.LZMAError, zlib.error, zstd.ZstdError) as error:
            raise InputError(f"{path} is damaged or cut short ({error}); copy it again, or unpack it") from None


def first_bytes(path: Path) -> bytes:
    """Return the start of a file's content."""
    with unpacked(path) as (content, _):
        return content.read(4096)


def check_limits(path: object, rows: float, size: float = 0, most_rows: int = 0, what: str = "rows") -> None:
    """Raise if there are more rows or more bytes than the limit."""
    if size > MAX_BYTES:
        raise InputError(f"{path} holds more than {MAX_BYTES / 2**30:g} GiB of data, the limit; use a part of it")
    if rows > (most_rows := most_rows or MAX_ROWS):
        raise InputError(f"{path} has more than {most_rows:,} {what}, the limit; use a part of it")


def check_size(path: Path, files: Sequence[Path], most_rows: int = 0, record_bytes: int = 0) -> None:
    """Refuse input past the limits before it is parsed. Rows are lines, or records of `record_bytes`."""
    check_limits(path, 0, sum(file.stat().st_size for file in files if file.exists()))
    size = lines = 0
    for file in files:
        with unpacked(file) as (content, stored):
            while chunk := content.read(CHUNK_BYTES):
                size += len(chunk)
                lines += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n" if b"\n" in chunk else "\r")))
                check_limits(path, size // record_bytes if record_bytes else lines - 1, size, most_rows)
                # These two take minutes to unpack as much as the limit, so they are judged by how they begin.
                if isinstance(content, lzma.LZMAFile | bz2.BZ2File) and content.tell() > _FORETELLING_BYTES:
                    if content.tell() > _MAX_EXPANSION * file.stat().st_size:
                        raise InputError(f"{file} unpacks to more than {_MAX_EXPANSION:,} times its size; unpack it")
                    check_limits(file, 0, content.tell() / stored.tell() * file.stat().st_size / 1.5)
