"""Delimited text. Its first lines settle the delimiter and the header, or else the user is asked."""

import csv
import re
from collections import Counter
from functools import partial

from edgemarl.data.table.cells import literals
from edgemarl.data.table.columns import DELIMITERS, Vocabulary
from edgemarl.data.table.table import NO_VALUE, NUMBER, Fault, Table, either, hint, mostly
from edgemarl.data.table.text_file import UNSPLIT, TextFile
from edgemarl.errors import InputError

MAX_COLUMNS = 2000

_FIELDS = re.compile(r"^#[ \t]*Fields:(.*cs-uri.*)", re.IGNORECASE | re.MULTILINE)
_TOTAL = r"(?i)(grand )?(totals?|sum|summe|gesamt|合计|总计):?"
_NAMES = {mark: name for name, mark in DELIMITERS.items()}

_Rows = dict[int, list[str]]
"""Rows by their number, counted from 1."""


def delimited(file: TextFile, vocabulary: Vocabulary) -> Table:
    """Return the table of a file of delimited text, which has at least one line of data."""
    settings, text = file.settings, "\n".join(file.data)
    marks = [DELIMITERS[settings["delimiter"]]] if "delimiter" in settings else [*filter(text.count, _NAMES), UNSPLIT]
    rows = {mark: _rows(file, text, mark) for mark in marks}
    if fields := _FIELDS.search("\n".join(file.head)):
        mark = "\t" if _width(rows.get("\t", {})) >= len(fields[1].split()) else " "
        return _table(file, mark, _rows(file, text, mark), fields[1].split(), kind="W3C log")
    named = [(*found, mark) for mark in marks if (found := _named(file, vocabulary, mark, rows[mark]))]
    if named and settings.get("header") != "no":
        _, number, mark = max(named, key=lambda found: found[0])
        return _table(file, mark, rows[mark], rows[mark][number], number)
    tables = {mark: Table(str(file.path), [*rows[mark].values()]) for mark in marks}
    even = [mark for mark in marks if _width(rows[mark], share=0.5) > 1]
    # Spaces are common inside values, and tabs are not.
    groups = ([mark for mark in even if vocabulary.fitting(tables[mark])][:1], ["\t"], [";", "|", ","], [" "])
    choices = next(filter(None, ([mark for mark in even if mark in group] for group in groups)), [])
    uneven = [mark for mark in marks if mark != "::" and mostly([*filter(None, file.data)], f".*\\S[{mark}].*\\S.*")]
    if len(marks) > 1 and len(choices) != 1 and uneven:
        advice = either("delimiter", *(_NAMES[mark] for mark in choices or uneven), "none")
        raise tables[UNSPLIT].ask(f"it is not clear what separates the fields; set {advice}")
    mark, header = (*choices, marks[-1])[0], settings.get("header", "yes" if "counts_from" in settings else None)
    if rows[mark] and (header == "yes" if header else _has_header(tables[mark])):
        return _table(file, mark, rows[mark], rows[mark][min(rows[mark])], min(rows[mark]))
    return _table(file, mark, rows[mark], [])


def _rows(file: TextFile, text: str, mark: str) -> _Rows:
    quote = None if file.settings.get("quote") == "none" else '"'
    rows = csv.reader(_tidy(mark, text).split("\n"), delimiter=mark.replace("::", UNSPLIT), quotechar=quote)
    return {number: [cell.strip() for cell in row] for number, row in enumerate(rows, 1) if row}


def _tidy(mark: str, text: str) -> str:
    """Return the text with one character between fields, as a reader of CSV expects."""
    if mark == " " and any(gap in f"\n{text}\n" for gap in ("\t", "  ", " \n", "\n ")):
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    text = text.replace(f'{mark} "', f'{mark}"') if '"' in text else text
    return text.replace(mark, UNSPLIT) if mark == "::" else text


def _width(rows: _Rows, share: float = 0) -> int:
    """Return the commonest number of fields, or 0 if no more than a `share` of the rows have it."""
    count, width = max(((count, n) for n, count in Counter(map(len, rows.values())).items()), default=(0, 0))
    return width if count > share * len(rows) else 0


def _named(file: TextFile, vocabulary: Vocabulary, mark: str, rows: _Rows) -> tuple[int, int] | None:
    """Return how many known names the header has, and its number. Below titles, which are shorter, it needs two."""
    chosen = {part.lower() for role in vocabulary.roles for part in file.settings.get(role, ()) if type(part) is str}
    chosen = {name for name in chosen if not name.isdecimal()}
    found, widest, width = [], 0, _width(rows)
    for number, row in list(rows.items())[:20]:
        is_row = mark == UNSPLIT or (len(row) == width if mark == " " else len(row) > 1)
        if is_row and widest < sum(map(bool, row)) <= MAX_COLUMNS:
            known = len(vocabulary.matches(row)) or len(chosen.intersection(map(str.lower, row)))
            known += 2 * len(vocabulary.fitting(Table("", [], row)))
            if known > 1 or (known and not widest and not any(re.fullmatch(NUMBER, cell) for cell in row)):
                found.append((known, number))
        widest = max(widest, sum(map(bool, row)))
    return max(found, default=None)


def _has_header(table: Table) -> bool:
    """Tell whether a first row without a known name is a header. Words above numbers are, and values recur."""
    first, below = table.sample[0], Table("", table.sample[1:])
    words = [below.column(n) for n, cell in enumerate(first) if not re.fullmatch(NUMBER, cell) and cell not in NO_VALUE]
    over_numbers = any(cells and all(re.fullmatch(NUMBER, cell) for cell in cells) for cells in words)
    is_prose = " " in first[0] and not mostly(below.column(0), ".* .*")
    is_title = is_prose and not any(first[1:])
    has_index = not first[0] and below.column(0)[:2] in (["0", "1"], ["1", "2"])  # As pandas and R write it.
    is_data = len(words) < len(first) or len(first) == 1 or any({*first} & {*row} - {""} for row in below.sample)
    is_header = len(words) == len(first) == len(below.indices)
    if below.sample and not has_index and (is_title or not (is_header if over_numbers else is_data)):
        advice = f"{either('header', 'yes', 'no')}, or leave out lines as in {hint(skip=2)}"
        raise table.ask(f"the first row could be a header, data or a title; set {advice}")
    return over_numbers or has_index


def _table(file: TextFile, mark: str, rows: _Rows, names: list[str], top: int = 0, kind: str = "table") -> Table:
    """Return the table below row number `top`."""
    below = {number: row for number, row in rows.items() if number > top}
    # Some tools end every row with a delimiter.
    fields = len(names) or _width(below)
    alike = [row for row in (names, *below.values()) if len(row) == fields]
    if (width := max((n for row in alike for n, cell in enumerate(row, 1) if cell), default=1)) > MAX_COLUMNS:
        raise InputError(f"{file.path} has more than {MAX_COLUMNS:,} columns, the limit; put each row on its own line")

    def tidy(text: str) -> str:
        if kind == "W3C log" and any(other.split() != names for other in _FIELDS.findall(text)):
            raise InputError(f"{file.path}: a later #Fields line changes the columns; split the file at that line")
        return _tidy(mark, text)

    file.tidy, short = tidy, f"c{width - 1} IS NULL"
    line = f"concat_ws('{' ' if mark == ' ' else ','}', {', '.join(f'c{index}' for index in range(width)[:20])}, extra)"
    misfit = f"it does not have {width} fields ({hint(bad_rows='keep')} allows that)"
    is_misfit = "" if file.settings.get("bad_rows") == "keep" else f"trim(extra) <> '' OR {short}"
    titles = [f"c{n} = {literals(name)}" for n, name in enumerate(names[:width][:9]) if not name.isdecimal()]
    faults = [
        Fault("", f"row <= {top}"),
        # Such a row could have an id that starts with the mark, so it is not passed over in silence.
        Fault("commented out", f"{'#' in file.not_data} AND c0 < '$' AND c0 ~ '#[^\\s#:]+' AND NOT {short}"),
        Fault("", f"(c0 < '0' OR c0 ^@ '`' OR row = 1) AND regexp_matches({line}, {literals(file.not_data)})"),
        Fault("totals row", f"is_last AND {width} > 1 AND c0 ~ '{_TOTAL}'"),
        Fault("incomplete last line", is_misfit and f"is_last AND {short}"),
        Fault("wrong number of fields", is_misfit, misfit),
        Fault("repeated header", " AND ".join(titles) * any(names[:1])),
    ]
    sample = [row[:width] for row in below.values()]
    load = partial(file.load, width=width, mark=mark.replace("::", UNSPLIT))
    return Table(str(file.path), sample, names[:width], kind, load, "FROM source", faults, mark)
