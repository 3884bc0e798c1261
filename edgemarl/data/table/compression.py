"""A file's bytes, decompressed if its first bytes say so."""

import lzma
import re
import sys
from collections.abc import Iterator
from functools import partial
from io import BufferedReader
from typing import Any

import pyarrow as pa

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

FAULTS = (OSError, EOFError, lzma.LZMAError, zstd.ZstdError, pa.ArrowException)
"""What damaged data raises."""
SLOW = ("xz", "bz2")

# The second zstd mark is the skippable frame that pzstd starts with.
_MARKS = {
    "gzip": rb"\x1f\x8b\x08",
    "zstd": rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18",
    "xz": rb"\xfd7zXZ\x00",
    "bz2": rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",
}
_XZ_READ_BYTES = 2**16


def codec_of(file: BufferedReader) -> str | None:
    """Return the name of the compression of a file that has just been opened."""
    start = file.peek(10)
    return next((codec for codec, mark in _MARKS.items() if re.match(mark, start)), None)


def pieces(file: BufferedReader, codec: str | None, size: int) -> Iterator[bytes]:
    """Yield a file's content in pieces of `size` bytes, of which only the last is shorter."""
    if codec == "xz":
        return _xz_pieces(file, size)
    stream: Any = file
    if codec == "zstd":  # Arrow's decoder refuses the long windows of `zstd --long`.
        window = zstd.DecompressionParameter.window_log_max
        stream = zstd.ZstdFile(file, options={window: window.bounds()[1]})
    elif codec:
        stream = pa.CompressedInputStream(file, codec)
    return iter(partial(stream.read, size), b"")


def _xz_pieces(file: BufferedReader, size: int) -> Iterator[bytes]:
    """Read every stream of the file. `lzma.open` would stop in silence at padding, or at a damaged later stream."""
    decoder, piece, rest = None, bytearray(), b""
    while True:
        if decoder is None:
            while not (rest := rest.lstrip(b"\0")) and (rest := file.read(_XZ_READ_BYTES)):
                pass
            if not rest:
                break
            decoder = lzma.LZMADecompressor(lzma.FORMAT_XZ)
        elif decoder.needs_input and not (rest := file.read(_XZ_READ_BYTES)):
            raise EOFError("the xz stream has no end")
        piece += decoder.decompress(rest, size - len(piece))
        decoder, rest = (None, decoder.unused_data) if decoder.eof else (decoder, b"")
        if len(piece) == size:
            yield bytes(piece)
            piece.clear()
    if piece:
        yield bytes(piece)
