"""The common and combined log formats of Apache and nginx, with or without a virtual host in front."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgemarl.data.table.contents import Block, Contents, InputFile
from edgemarl.data.table.layout import COMMENT, Layout
from edgemarl.data.table.values import mask, matching

REQUEST_LINE = r"^(?P<method>[A-Z]+) +(?P<url>.+?)(?: +HTTP/[\d.]+)? *$"

_NAMES = ["client", "ident", "remote_user", "time", "method", "url", "status", "bytes"]
_LINE = (
    r"(?P<client>\S+)[ \t]+(?P<ident>\S+)[ \t]+(?P<remote_user>[^\[]+?)[ \t]+"
    r"\[(?P<time>\d\d?/\w{3}/\d{4}:[^\]]+)\][ \t]+"
    r'"(?P<request>.*?)"[ \t]+(?P<status>\d{3}|-)[ \t]+(?P<bytes>\d+|-)(?:[ \t]|$)'
)
_WITH_HOST = r"^\s*(?P<host>\S+)[ \t]+"


def access_log(file: InputFile) -> Contents | None:
    """Return the contents of an access log. What follows the size, such as the user agent, is not read."""
    start = pa.array(file.data_lines, pa.string())
    if 2 * matching(start, rf"^\s*{_LINE}").sum() < max(len(start), 1):
        return None
    # The second field of the usual format is nearly always a dash.
    hosted = matching(start, _WITH_HOST + r"[^\s-]\S*[ \t]+-[ \t]+\S+[ \t]+\[").mean() > 0.5
    pattern, names = (_WITH_HOST + _LINE, ["host", *_NAMES]) if hosted else (rf"^\s*{_LINE}", _NAMES)

    def blocks(indices: Mapping[str, int]) -> Iterator[Block]:
        before = 0
        for text, is_last in file.texts():
            lines = pc.split_pattern(pa.array([text[:-1]]), "\n").flatten()
            parts, numbers = pc.extract_regex(lines, pattern), before + 1 + np.arange(len(lines))
            read, before = mask(parts.is_valid()), before + len(lines)
            others = pc.ascii_trim(lines.filter(~read), " \t,;")
            faulty = numbers[~read][~matching(others, f"^$|{COMMENT}")]
            last = max(numbers[read].max(initial=0), faulty.max(initial=0)) if is_last else None
            file.leave_out(faulty, last, "it is not in the common or the combined log format")
            found = _fields(parts.filter(read))
            yield Block(str(file.path), {role: found[names[index]] for role, index in indices.items()}, numbers[read])

    sample = _fields(pc.extract_regex(start, pattern).drop_null())
    return Contents(Layout.of_columns([sample[name].to_pylist() for name in names]).with_header(names), blocks)


def request_parts(requests: pa.Array) -> dict[str, pa.Array]:
    """Return the `method` and the `url` of each "GET /a HTTP/1.1". What is no such request has neither."""
    parts = pc.extract_regex(requests, REQUEST_LINE)
    return {name: pc.struct_field(parts, name).fill_null("") for name in ("method", "url")}


def _fields(parts: pa.StructArray) -> dict[str, pa.Array]:
    fields = dict(zip(parts.type.names, parts.flatten(), strict=True))
    fields |= request_parts(fields["request"])
    if "host" in fields:  # A host alone is no object.
        fields["host"] = pc.if_else(pc.equal(fields["url"], ""), "", fields["host"])
    return fields
