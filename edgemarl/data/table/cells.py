"""What a cell means in DuckDB's SQL. The first rows settle how numbers and dates are written, or the user is asked."""

import functools
import re
from contextlib import suppress
from datetime import datetime
from itertools import product
from typing import Any

import duckdb
from numpy.typing import NDArray

from edgemarl.data.table.columns import SECONDS, Settings
from edgemarl.data.table.table import NO_VALUE, NUMBER, Table, either, hint, mostly, shown

ISO = "ISO 8601"

_GROUPING = {".": "[, ']", ",": "[. ']"}
_WITH_MARK = {
    mark: rf"[-+]?(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:[{mark}]\d*)?|\d*[{mark}]?\d*(?:[eE][-+]?\d+)?)"
    for mark, group in _GROUPING.items()
}
_DIGITS_OF_A_DATE = r"(19|20)\d\d[01]\d{9}|\d+\.\d\d?\.\d\d(\d\d)?"
_CLOCK_DIGITS = re.compile(r"[0-2]\d[0-5]\d[0-5]\d")
_DAYS = (
    "|%d/%m/%Y|%m/%d/%Y|%Y/%m/%d|%d-%m-%Y|%m-%d-%Y|%d.%m.%Y|%d %b %Y|%d/%b/%Y"
    "|%d/%m/%y|%m/%d/%y|%y/%m/%d|%d.%m.%y|%y.%d.%m"
)
_CLOCKS = "| %H:%M| %H:%M:%S| %H:%M:%S.%f| %I:%M %p| %I:%M:%S %p|:%H:%M:%S %z"
_COMMON_FORMATS = [(day + clock).strip() for day, clock in product(_DAYS.split("|"), _CLOCKS.split("|"))]
_COMMON_FORMATS += ["%a %b %d %H:%M:%S %z %Y", "%Y%m%d%H%M%S"]


@functools.cache
def database() -> duckdb.DuckDBPyConnection:
    """Return the database. Each `cursor` has its own temporary views."""
    connection = duckdb.connect(config={"threads": 1, "async_threads": 0, "autoinstall_known_extensions": False})
    # The tests before the costly functions only save time. A data frame turns 12 into 12.0, which `label` undoes.
    return connection.execute(rf"""
        SET GLOBAL TimeZone = 'UTC'; SET temp_directory = ''; SET enable_external_file_cache = false;
        CREATE MACRO stripped(x) AS if(x >= '!' AND NOT ends_with(x, ' '), x, trim(x, e' \t'));
        CREATE MACRO present(x) AS if(strlen(x) < 8 AND x IN ({literals(*NO_VALUE)}), NULL, x);
        CREATE MACRO label(x) AS if(ends_with(x, '.0'), regexp_replace(x, '^(\d+)\.0$', '\1'), x);
        CREATE MACRO rounded(x) AS contains(x, '+') AND regexp_full_match(x, '\d([.,]\d+)?[eE]\+[12]\d');
        CREATE MACRO url_of(x) AS if(regexp_matches(x, '^[A-Z]+ '), split_part(x, ' HTTP/', 1)[instr(x, ' ') + 1:], '');
    """)


def literals(*texts: object) -> str:
    """Return texts as SQL writes them."""
    return ", ".join("'" + str(text).replace("'", "''").replace("\0", "") + "'" for text in texts)


def number_sql(table: Table, indices: list[int], decimal: str | None, in_bytes: bool) -> str:
    """Return the SQL for the number in a cell `{}` of these columns. It is null if there is none."""
    cells = [cell for index in indices for cell in table.column(index)[:100] if re.fullmatch(NUMBER, cell)]
    marks = [mark for mark, pattern in _WITH_MARK.items() if all(re.fullmatch(pattern, cell) for cell in cells)]
    # Where semicolons separate the fields, and in a number of bytes, 1.234 may have grouped thousands.
    doubtful = [cell for cell in cells if "," in cell or ("." in cell and (in_bytes or table.delimiter == ";"))]
    if doubtful and len(marks) != 1 and not decimal:
        advice = f"set the decimal mark, {either('decimal', '.', ',')}"
        raise table.ask(f'"{shown(doubtful[0])}" may have a fraction or grouped thousands; {advice}')
    if (mark := decimal or (*marks, ".")[0]) == "." and not decimal and not re.search(_GROUPING["."], "".join(cells)):
        # A double would round Unix times in nanoseconds.
        is_long = all(map(str.isdecimal, cells)) and 15 < max(map(len, cells), default=0) < 20
        return f"try_cast({{}} AS {'UBIGINT' if is_long else 'DOUBLE'})"
    bare = f"replace(regexp_replace({{}}, {literals(_GROUPING[mark])}, '', 'g'), ',', '.')"
    return f"if(regexp_full_match({{}}, {literals(_WITH_MARK[mark])}), try_cast({bare} AS DOUBLE), NULL)"


def date_sql(date_format: str) -> str:
    """Return the SQL for the seconds since 1970 in a cell `{}`. A date without an offset is in UTC."""
    if date_format == ISO:  # The cast alone would take 30-01-02 for the year 30.
        return "if({}[5] = '-', epoch(try_cast({} AS TIMESTAMPTZ)), NULL)"
    return f"epoch(try_strptime({{}}, {literals(date_format)}))"


def date_format(table: Table, indices: list[int], settings: Settings) -> str:
    """Return the only common format that reads the first times, or "" if they are numbers."""
    texts = [" ".join(parts) for parts in zip(*map(table.column, indices), strict=False)]
    order, minutes = settings.get("date_order"), {text[:-2] for text in texts}
    like_a_clock = len({*texts}) > 9 and len(minutes) > 2 and all(map(_CLOCK_DIGITS.fullmatch, texts))
    if like_a_clock and "time_unit" not in settings:
        advice = f"{hint(date_format='%H%M%S')} or {hint(time_unit='s')}"
        raise table.ask(f"the times could be hours, minutes and seconds, or seconds alone; set {advice}")
    if not texts or (mostly(texts, NUMBER) and not mostly(texts, _DIGITS_OF_A_DATE)):
        return ""
    if mostly(texts, r"\d{4}-\d\d-\d\d.*"):
        return ISO
    formats = []
    for each in _COMMON_FORMATS:
        with suppress(ValueError):
            formats += [each] * all(datetime.strptime(text, each) for text in texts)
    if order:  # A month's name, or a full year in front, leaves no order to choose.
        orders = {each: "".join(re.findall("%([dmyY])", each)).lower() for each in formats}
        formats = [each for each in formats if orders[each] == order or "%m" not in each or each.startswith("%Y")]
    if len(formats) == 1 and (order or "%y" not in formats[0]):  # A year of two digits could be any of the three.
        return formats[0]
    advice = either("date_format", *formats) or f"its format for strptime, as in {hint(date_format='%d/%m/%Y %H:%M')}"
    raise table.ask(f'it is not clear how to read the time "{shown(texts[0])}"; set {advice}')


def in_seconds(time: NDArray[Any], unit: str | None) -> NDArray[Any] | None:
    """Return numeric times in seconds, or None if they have no unit and are not Unix times."""
    if unit not in SECONDS:  # Only one unit can put a Unix time between 1985 and 2096.
        middle = float(time[len(time) // 2])
        unit = next((unit for unit in ("ns", "us", "ms", "s") if 5e8 < middle * SECONDS[unit] < 4e9), None)
    scale = SECONDS.get(unit or "")
    return None if scale is None else time * scale if scale >= 1 else time / round(1 / scale)
