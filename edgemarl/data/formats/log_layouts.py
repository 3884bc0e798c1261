"""The layouts of public request logs, and the columns that are meant where the usual names mislead."""

from collections.abc import Mapping
from typing import Any

from edgemarl.data.formats.log_checks import like_timestamps
from edgemarl.data.table.columns import Columns, name_and_unit, name_key
from edgemarl.data.table.fields import DOUBLE_COLON
from edgemarl.data.table.layout import NUMBER, Layout

_ANY = ".*"
_TWITTER = {"size": ["keysize", "valuesize"]}
_READS = ["get", "gets"]
# Without a header: a pattern for each column, their names, and the settings.
_UNNAMED: list[tuple[list[str], str, dict[str, Any]]] = [
    (  # Twitter's cache traces.
        [NUMBER, _ANY, NUMBER, NUMBER, NUMBER, "gets?|set|add|replace|cas|append|prepend|delete|incr|decr", NUMBER],
        "time key key_size value_size client operation ttl",
        _TWITTER | {"only": {"operation": _READS}},
    ),
    (  # Alibaba's block traces.
        [NUMBER, "[RW]", NUMBER, NUMBER, r"\d{16}"],
        "disk op offset size time",
        {"id": ["disk", "offset"]},
    ),
    (  # Squid's native log.
        [r"\d{9,10}\.\d{3}", r"-?\d+", _ANY, r"[A-Z_]+/\d{3}", NUMBER, "[A-Z_]+", _ANY, _ANY, r".+/.*", _ANY],
        "time elapsed client result bytes method url ident peer content_type",
        {},
    ),
]
# With a header: the names that show the layout, and the settings.
_NAMED: list[tuple[str, dict[str, Any]]] = [
    ("key keysize valuesize operation", _TWITTER | {"only": {"operation": _READS}}),
    ("key keysize valuesize", _TWITTER),
    # Meta's key-value traces.
    (
        "key keysize op opcount size",
        {"size": ["keysize", "size"], "count": "opcount", "only": {"op": ["get", "get_lease"]}},
    ),
    ("host logname url", {"client": "host"}),  # NASA's web log as a table.
    ("host ident remoteuser url", {"id": ["host", "url"]}),  # An access log with virtual hosts.
]
# These count only where the usual names find no id, the wrong one, or a nested one such as "request.uri". The last
# part of such a name is enough.
_RARER_NAMES = {
    "id": "uri url path request csuri clientrequesturi hashedpathquery hashedhostpathquery",
    "time": "timelocal timeiso8601 msec optime relativeunix edgestarttimestamp timestamp",
    "size": "written size bytes edgeresponsebytes",
    "client": "remoteaddr remoteip clientip",
}
_LONGEST_DURATION = 1e5


def recognise(layout: Layout, columns: Columns) -> tuple[Layout, Mapping[str, Any]]:
    """Return the layout with any names that it lacks, and its settings. A user who names the id gets none of this."""
    if "id" in columns.chosen:
        return layout, _better_time(layout, columns)
    if layout.header:
        known = next((settings for names, settings in _NAMED if layout.has(*names.split())), {})
        nested = any("." in layout.header[index] for index in columns.matches(layout.header).get("id", []))
        rarer = _rarer_names(layout, columns) if known or nested or _lacks_id(layout, columns) else {}
        return layout, rarer | _better_time(layout, columns) | known
    if layout.delimiter == DOUBLE_COLON and layout.fits(_ANY, _ANY, r"\d\d?(\.\d)?", r"\d{9,10}"):
        return layout.with_header(["user", "item", "rating", "time"]), {"size": "none"}
    for patterns, names, settings in _UNNAMED:
        if layout.fits(*patterns):
            return layout.with_header(names.split()), settings
    return layout, {}


def is_webcachesim(layout: Layout) -> bool:
    """Tell whether there are three columns, and no sign that they are others than time, id and size."""
    if layout.width != 3 or not all(any(map(str.isdigit, "".join(layout.column(index)))) for index in (0, 2)):
        return False
    # Objects of a gigabyte or two have sizes like timestamps, but an object keeps its size.
    pairs = [(row[1], row[2]) for row in layout.sample if len(row) > 2]
    keeps_size = len(dict(pairs)) == len(set(pairs)) < len(pairs)
    if like_timestamps(layout.numbers(2)) and not keeps_size:
        return False
    rising = [_rises(layout.numbers(index)) for index in range(3)]
    return rising[0] or len(set(layout.column(0))) == 1 or not (rising[1] or rising[2])


def _rises(numbers: list[float]) -> bool:
    return len(numbers) >= 10 and len(set(numbers)) > 1 and numbers == sorted(numbers)


def _lacks_id(layout: Layout, columns: Columns) -> bool:
    """Tell whether no column has an id's usual name, or that column numbers the requests and another repeats."""
    usual, rarer = columns.matches(layout.header).get("id", []), _rarer(layout, "id")
    if len(usual) != 1 or rarer in (None, *usual):
        return not usual

    def repeats(index: int) -> bool:
        return len(set(cells := layout.column(index))) < len(cells)

    return rarer is not None and repeats(rarer) and not repeats(usual[0])


def _rarer_names(layout: Layout, columns: Columns) -> dict[str, Any]:
    found = columns.matches(layout.header)
    roles = [role for role in _RARER_NAMES if role not in found or (role == "id" and _lacks_id(layout, columns))]
    return {role: index + 1 for role in roles if (index := _rarer(layout, role)) is not None}


def _better_time(layout: Layout, columns: Columns) -> dict[str, Any]:
    """Prefer a timestamp to a column of small numbers, such as nginx's `request_time`, which is a duration."""
    usual, rarer = columns.matches(layout.header).get("time", []), _rarer(layout, "time")
    if len(usual) != 1 or rarer is None or rarer == usual[0]:
        return {}
    numbers = layout.numbers(usual[0])
    return {"time": rarer + 1} if numbers and max(numbers) < _LONGEST_DURATION and not _rises(numbers) else {}


def _rarer(layout: Layout, role: str) -> int | None:
    """Return the index of the column that has the first of a role's rarer names, unless several have that name."""
    keys = [{name_key(name), name_and_unit(name)[0], name_key(name.rpartition(".")[2])} for name in layout.header]
    for name in _RARER_NAMES[role].split():
        if found := [index for index, key in enumerate(keys) if name in key]:
            return found[0] if len(found) == 1 else None
    return None
