"""What cells mean as text, before they are parsed."""

from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc

NO_VALUE = ["", "-", "?", "\\N", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "NaN", "NaT", "<NA>"] + [
    spelling(word) for word in ("na", "n/a", "#n/a", "nan", "null", "none") for spelling in (str, str.upper, str.title)
]


def spellings(cells: pa.Array, values: list[str]) -> list[str]:
    """Return the cells that mean one of `values`, such as "GET" for "get" and "200.0" for "200"."""

    def plain(texts: pa.Array) -> pa.Array:
        return pc.replace_substring_regex(pc.utf8_lower(pc.utf8_normalize(texts, "NFKC")), r"\.0*$", "")

    return cells.filter(pc.is_in(plain(cells), plain(pa.array(values, cells.type)))).to_pylist()


def joined(parts: list[pa.Array]) -> pa.Array:
    """Return the label that several columns make up. It is missing only where all of them are."""
    texts = pc.binary_join_element_wise(
        *(pc.replace_substring_regex(part, r"^(\d+)\.0$", r"\1").fill_null("") for part in parts), "\x1f"
    )
    return pc.if_else(reduce(pc.or_, (part.is_valid() for part in parts)), texts, None)
