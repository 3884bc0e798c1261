"""A file of text: its first lines, and a view of all of them in DuckDB."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from edgemarl.data.table import source
from edgemarl.data.table.cells import literals
from edgemarl.data.table.columns import Settings
from edgemarl.data.table.table import SAMPLE_ROWS, hint
from edgemarl.errors import InputError

MAX_LINE_BYTES = 2**20
UNSPLIT = "\x1f"

_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\ufeff\u200b")

csv.field_size_limit(max(csv.field_size_limit(), 2**24))


class TextFile:
    """A file and the user's settings. `head` has its first lines, and `data` has "" for the comments among them."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self.path, self.settings = path, settings
        comment = "" if settings.get("comment") == "none" else r"|\s*(?:#|```|(?://|%|--)(?: |$)|sep=.$)"
        self.not_data = rf'^(?:[\s,;|"]*${comment})'
        self.tidy: Callable[[str], str] = str
        self.head = next(self._blocks(), b"").decode().split("\n")[:SAMPLE_ROWS]
        self.data = ["" if re.match(self.not_data, line) else line for line in self.head]

    def _blocks(self) -> Iterator[bytes]:
        """Yield the text in whole lines of UTF-8, and count them."""
        self._lines = self._last = 0
        with source.unpacked(self.path) as (content, _):
            # Escapes keep ids apart that differ only in bytes which are not valid text.
            stream = io.TextIOWrapper(content, self.settings.get("encoding", "utf-8"), "backslashreplace")
            lines = iter(lambda: stream.readline(MAX_LINE_BYTES), "")
            list(islice(lines, self.settings.get("skip", 0)))
            while text := stream.read(source.CHUNK_BYTES) + next(lines, ""):
                if len(text) - text.rfind("\n") > MAX_LINE_BYTES:
                    raise InputError(f"{self.path} has a line of more than 1 MiB; put each row on its own line")
                text = self.tidy(text if text.isascii() else unicodedata.normalize("NFC", text).translate(_INVISIBLE))
                ends = np.flatnonzero(np.frombuffer(block := text.encode(), np.uint8) == ord("\n"))
                self._lines += len(ends) + (not text.endswith("\n"))
                self._last = self._lines - text.count("\n", len(text.rstrip(" \t\n,;`")), -1)
                # DuckDB passes over empty lines, and would then count the others wrongly.
                yield re.sub(b"(?m)^(?=\n)", b" ", block) if (np.diff(ends, prepend=-1) == 1).any() else block

    def load(self, connection: Any, scratch: Path, width: int = 1, mark: str = "") -> None:
        """Make `source` a view of the lines, split at `mark`. A field that a row lacks is null."""
        path, quote = self.path.absolute(), '"' * bool(mark and self.settings.get("quote") != "none")
        with path.open("rb") as stored:
            is_plain = all(stored.read(len(block)) == block for block in self._blocks())
        if not is_plain or re.search(r"[*?\[]|[^ -~]", str(path)):  # DuckDB takes a path for a pattern.
            with (path := scratch / "copy").open("wb") as copy:
                copy.writelines(self._blocks())
        columns, skip = {f"c{n}": "VARCHAR" for n in range(width)} | {"extra": "VARCHAR"}, self.settings.get("skip", 0)
        # The sniffer and the strict mode each misread some public files, so both are off.
        view = f"""
            CREATE OR REPLACE TEMP VIEW source AS
            SELECT *, row_number() OVER () AS row, {skip} + row AS line, row = {self._last} AS is_last
            FROM read_csv({literals(path)}, columns = {columns}, sep = '{mark or UNSPLIT}', quote = '{quote}',
                escape = '{quote}', header = false, auto_detect = false, strict_mode = false, null_padding = true,
                nullstr = chr(30), compression = 'none', hive_partitioning = false, buffer_size = {8 * MAX_LINE_BYTES},
                max_line_size = {4 * MAX_LINE_BYTES}, parallel = """
        with suppress(duckdb.Error):
            if len(connection.execute(f"{view} true)").table("source")) == self._lines:
                return
        # Either values have line breaks, which needs a scanner that takes more memory, or a quote has swallowed rows.
        count = len(connection.execute(f"{view} false)").table("source"))
        if count != self._lines:
            with path.open(encoding="utf-8") as file:
                rows, ends = csv.reader(file, delimiter=mark or UNSPLIT, strict="quote" not in self.settings), [0]
                with suppress(csv.Error):
                    ends.extend(rows.line_num for _ in rows)
            if (len(ends) - 1, ends[-1]) != (count, self._lines):
                raise InputError(
                    f"{self.path}, line {skip + ends[-1] + 1}: a quote does not enclose a whole value. If quotes are "
                    f"ordinary characters here, set {hint(quote='none')}. If values have line breaks, set "
                    f"{hint(quote='double')}"
                )
