"""Columns of text cells, gathered block by block into arrays of labels or numbers."""

from contextlib import suppress
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgemarl.data.table.columns import hint

Faults = dict[str, NDArray[np.bool_]]
"""Which cells of a block cannot be used, by what is wrong with them."""

_MERGE_BYTES = 2**24
_GROUPING = {".": "[, ']", ",": "[. ']"}
# A number has grouped thousands or an exponent, never both. So the mark in 1.200E+03 is a decimal mark.
_NUMBER = {
    mark: rf"^[-+]?(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:[{mark}]\d*)?"
    rf"|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,3}})?)$"
    for mark, group in _GROUPING.items()
}
# A spreadsheet writes numbers of twelve digits or more like this, and the other digits are lost.
_ROUNDED_ID = r"^\d(?:[.,]\d{1,5})?E\+[12]\d$"


class AmbiguousError(Exception):
    """A column can be read in two ways, and the user has to choose. `row` counts from the start of the block."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


class Column(Protocol):
    """Gathers one column."""

    def add(self, cells: pa.Array) -> Faults:
        """Take a block's cells, of which the missing ones are null."""

    def finish(self) -> NDArray[Any]:
        """Return a value for every cell that was added. Those of missing and faulty cells mean nothing."""


def mask(flags: pa.Array) -> NDArray[np.bool_]:
    """Return Arrow's flags for NumPy, with false for null."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def matching(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Return which cells match a regular expression."""
    return mask(pc.match_substring_regex(cells, pattern))


class Labels:
    """Ids. They are compared as text, so that none is ever rounded; `names` has the text of each number."""

    def __init__(self) -> None:
        self.names = pa.array([], pa.large_string())
        self._codes: list[NDArray[np.int32]] = []
        self._waiting: list[pa.Array] = []
        self._waiting_bytes = 0

    def add(self, cells: pa.Array) -> Faults:
        self._waiting.append(cells.fill_null("").cast(pa.large_string()))
        self._waiting_bytes += self._waiting[-1].nbytes
        # Each merge hashes the known names again, so waiting for more text than theirs keeps the work linear.
        if self._waiting_bytes > max(_MERGE_BYTES, 4 * self.names.nbytes):
            self._merge()
        return {"was rounded by a spreadsheet, so different ids look alike": matching(cells, _ROUNDED_ID)}

    def finish(self) -> NDArray[np.int32]:
        self._merge()
        codes, self._codes = np.concatenate(self._codes), []
        if not mask(pc.ends_with(self.names, ".0")).any():
            return codes
        # A data frame turns 12 into 12.0 in any batch that has a gap.
        plain = pc.dictionary_encode(pc.replace_substring_regex(self.names, r"^(\d+)\.0$", r"\1"))
        self.names = plain.dictionary
        return plain.indices.to_numpy()[codes]

    def _merge(self) -> None:
        # All chunks of the result share one dictionary.
        chunks = pc.dictionary_encode(pa.chunked_array([self.names, *self._waiting])).chunks
        self._codes.append(np.concatenate([chunk.indices.to_numpy() for chunk in chunks])[len(self.names) :])
        self.names, self._waiting, self._waiting_bytes = chunks[-1].dictionary, [], 0


class Numbers:
    """Numbers with a decimal point or comma and any grouping of thousands. Integers keep all 64 bits.

    Args:
        decimal: The decimal mark, if the user gave it. Otherwise the first value that allows only one decides.
        delimiter: The table's delimiter, which suggests the mark where no value decides.
        whole: Whether the values are counts of bytes, which have no fraction.
    """

    def __init__(self, decimal: str | None, delimiter: str, whole: bool = False) -> None:
        self._decimal = decimal
        self._delimiter = delimiter
        self._whole = whole
        self._blocks: list[NDArray[Any]] = []

    def add(self, cells: pa.Array) -> Faults:
        values = self._parse(cells.fill_null("0"))
        self._blocks.append(values)
        finite = np.isfinite(values)
        faults = {"is not a number": ~finite}
        if self._whole and values.dtype.kind == "f":
            reason = f"is not a whole number of bytes; give another unit as in {hint(size_unit='MB')}"
            faults[reason] = finite & (values != np.rint(values))
        return faults

    def finish(self) -> NDArray[Any]:
        blocks, self._blocks = self._blocks, []
        return np.concatenate(blocks)

    def _parse(self, cells: pa.Array) -> NDArray[Any]:
        # A cast that fails is slow, so a few cells are tried first.
        for kind in (pa.int64(), pa.float64()) if self._decimal == "." else (pa.int64(),):
            with suppress(pa.ArrowInvalid):
                cells[:16].cast(kind)
                return cells.cast(kind).to_numpy()
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "\u2212", "-")
        valid = {mark: matching(cells, pattern) for mark, pattern in _NUMBER.items()}
        self._decimal = self._decimal or self._find_decimal(cells, valid)
        mark = self._decimal or "."
        cells = pc.replace_substring_regex(pc.if_else(valid[mark], cells, "nan"), _GROUPING[mark], "")
        return pc.replace_substring(cells, ",", ".").cast(pa.float64()).to_numpy()

    def _find_decimal(self, cells: pa.Array, valid: dict[str, NDArray[np.bool_]]) -> str | None:
        if (telling := valid["."] != valid[","]).any():
            return "." if valid["."][telling.argmax()] else ","
        if not (doubtful := valid["."] & matching(cells, "[.,]")).any():
            return None
        row = int(doubtful.argmax())
        mark = "," if "," in cells[row].as_py() else "."
        if self._whole and mark == self._delimiter == ",":
            return "."
        if not self._whole and (mark == ",") == (self._delimiter == ";"):
            return mark
        raise AmbiguousError(
            f"may have a fraction or grouped thousands; give the decimal mark, {hint(decimal='.')} or "
            f"{hint(decimal=',')}",
            row,
        )
