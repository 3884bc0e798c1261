"""A large file as a stream: decompressed, checked against the size limits, and cut into blocks of whole lines."""

import codecs
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from edgemarl.data.table import compression
from edgemarl.data.text import Decoder, open_file, wide_encoding
from edgemarl.errors import InputError, shortened

MAX_BYTES = 8 * 2**30
MAX_ROWS = 100_000_000
MAX_LINE_BYTES = 2**20
CHUNK_BYTES = 2**21
PARQUET_MARK = b"PAR1\x15"

_OTHER_FORMATS = {
    (0, b"PK\x03\x04"): "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    (0, b"\xd0\xcf\x11\xe0"): "a workbook; save the sheet as CSV",
    (257, b"ustar\x00"): "a tar archive; unpack it",
    (257, b"ustar  \x00"): "a tar archive; unpack it",
    (0, b"version https://git-lfs"): 'a Git LFS pointer; fetch the data with "git lfs pull"',
}
_INVISIBLE = {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " "}
_LINES_IN_A_VALUE = 100
_FORETELLING_BYTES = 2**27
_MAX_EXPANSION = 1000


def chunks(path: Path, size: int | None = None) -> Iterator[bytes]:
    """Yield a file's bytes, decompressed if its first bytes say so."""
    with open_file(path) as file:
        try:
            codec, done = compression.codec_of(file), 0
            for chunk in compression.pieces(file, codec, size or CHUNK_BYTES):
                done += len(chunk)
                if codec in compression.SLOW and done > _FORETELLING_BYTES:
                    _check_expansion(path, done, file.tell())
                yield chunk
        except compression.FAULTS as error:
            raise InputError(f"{path} is damaged or cut short ({str(error).strip()}); copy it again") from None


def _check_expansion(path: Path, unpacked: int, consumed: int) -> None:
    """Refuse by how a file begins, since it takes minutes to unpack as much as the limit from xz or bzip2."""
    stored = path.stat().st_size
    if unpacked > _MAX_EXPANSION * stored:
        raise InputError(f"{path} unpacks to more than {_MAX_EXPANSION:,} times its size, the limit; unpack it first")
    if unpacked * stored / consumed > 1.5 * MAX_BYTES:
        raise too_large(path)


def too_large(path: object) -> InputError:
    """Return the error for input past the limit of bytes."""
    return InputError(f"{path} holds more than {MAX_BYTES / 2**30:g} GiB of data, the limit; use a part of it")


def check_rows(path: object, rows: float, what: str = "rows", most: int | None = None) -> None:
    """Raise if there are more rows than the limit."""
    if rows > (most := most or MAX_ROWS):
        raise InputError(f"{path} has more than {most:,} {what}, the limit; use a part of it")


def first_bytes(path: Path) -> bytes:
    """Return the start of a file's content, and refuse the formats that are recognised but not read."""
    start = next(chunks(path, 4096), b"")
    for (offset, mark), advice in _OTHER_FORMATS.items():
        if start.startswith(mark, offset):
            raise InputError(f"{path} is {advice}")
    return start


def check_size(path: Path, files: Sequence[Path], max_rows: int | None = None, record_bytes: int = 0) -> None:
    """Refuse input past the limits before any of it is parsed. Rows are lines, or records of `record_bytes`."""
    in_parquet = {file: first_bytes(file).startswith(PARQUET_MARK) for file in files}  # This names a missing file.
    if sum(file.stat().st_size for file in files) > MAX_BYTES:
        raise too_large(path)
    size = rows = 0
    for file in files:
        if in_parquet[file]:
            metadata = open_parquet(file).metadata
            groups = map(metadata.row_group, range(metadata.num_row_groups))
            counts = iter([(group.total_byte_size, group.num_rows) for group in groups])
        elif record_bytes and not _is_compressed(file):
            counts = iter([(file.stat().st_size, 0)])
        else:
            counts = _counted(file, record_bytes)
        for more_bytes, more_rows in counts:
            size, rows = size + more_bytes, rows + more_rows
            if size > MAX_BYTES:
                raise too_large(path)
            check_rows(path, size // record_bytes if record_bytes else rows - 1, most=max_rows)


def _is_compressed(path: Path) -> bool:
    with open_file(path) as file:
        return compression.codec_of(file) is not None


def _counted(file: Path, record_bytes: int) -> Iterator[tuple[int, int]]:
    """Yield the bytes and the lines of each chunk."""
    for chunk in chunks(file):
        yield len(chunk), 0 if record_bytes else max(chunk.count(b"\n"), chunk.count(b"\r") if b"\r" in chunk else 0)
        if len(chunk) > MAX_LINE_BYTES and not record_bytes and not any(end in chunk for end in b"\n\r>"):
            raise _long_line(file)


def open_parquet(path: Path, **options: Any) -> Any:
    """Return a `ParquetFile`."""
    from pyarrow import parquet

    try:
        return parquet.ParquetFile(path, **options)
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(f"{path} is not a whole Parquet file ({shortened(error)}); unpack or copy it again") from None


def text_blocks(path: Path) -> Iterator[tuple[str, bool]]:
    """Yield a file's text in blocks of lines that end in a line feed, each with whether it is the last."""
    decode = Decoder()
    held = b""
    for chunk in _narrow_chunks(path):
        # Blank lines at the end join the last block, so that the last row is known as such.
        if len(held) >= CHUNK_BYTES * (1 if chunk.strip() else 2):
            cut = _block_end(held)
            if len(held) - cut > MAX_LINE_BYTES:
                raise _long_line(path)
            if cut:
                yield _tidy(held[:cut], decode), False
            held = held[cut:]
        held += chunk
    if held:
        yield _tidy(held, decode).removesuffix("\n") + "\n", True


def _narrow_chunks(path: Path) -> Iterator[bytes]:
    """Yield the bytes with UTF-16 and UTF-32 turned into UTF-8, and every line end into a line feed."""
    start = first_bytes(path)
    encoding = wide_encoding(start)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    skip = codecs.BOM_UTF8 if start.startswith(codecs.BOM_UTF8) else b""
    try:
        for chunk in chunks(path):
            data = decoder.decode(chunk).encode() if decoder else chunk
            # A chunk may end between the two halves of a Windows line end.
            data, skip = data.removeprefix(skip), b"\n" if data.endswith(b"\r") else b""
            yield data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
        if decoder:
            decoder.decode(b"", final=True)
    except UnicodeError:
        raise InputError(f"{path} starts as {encoding} text but is damaged or cut short; save it again") from None


def _block_end(data: bytes) -> int:
    """Return the last line end that is outside quotes, or simply the last if a stray quote hides that."""
    last = end = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, end)
    for _ in range(_LINES_IN_A_VALUE):
        if quotes % 2 == 0:
            break
        start = data.rfind(b"\n", 0, end - 1) + 1
        quotes, end = quotes - data.count(b'"', start, end), start
    return last if quotes % 2 or last - end > MAX_LINE_BYTES // 2 else end


def _tidy(data: bytes, decode: Decoder) -> str:
    # Fixed-width exports pad with NUL, and DOS tools end a file with Ctrl-Z.
    data = data.replace(b"\0", b"").replace(b"\x1a", b"")
    if data.isascii():
        return data.decode()
    text = unicodedata.normalize("NFC", decode(data))
    for character, replacement in _INVISIBLE.items():
        text = text.replace(character, replacement)
    return text


def _long_line(path: Path) -> InputError:
    return InputError(f"{path} has a line of more than {MAX_LINE_BYTES // 2**20} MiB; put each row on its own line")
