"""The W3C extended log format of IIS, CloudFront and other CDNs."""

import re
from collections.abc import Iterator
from functools import partial

from edgemarl.data.table.contents import Contents, InputFile
from edgemarl.data.table.fields import SPACES, split_quoted
from edgemarl.data.table.layout import Layout
from edgemarl.data.table.rows import data_blocks
from edgemarl.errors import InputError

_FIELDS = re.compile(r"^[ \t]*#[ \t]*Fields:(.*)", re.IGNORECASE | re.MULTILINE)


def w3c(file: InputFile) -> Contents | None:
    """Return the contents of a log whose `#Fields:` line names its columns."""
    text = file.first[0]
    declared = _FIELDS.search(text) if file.data_lines else None
    if declared is None or not re.search(r"(?i)(?:^|\s)cs-uri", declared[1]) or "," in declared[1]:
        return None
    names, first_line = declared[1].split(), text.count("\n", 0, declared.end()) + 1
    # The names stand between spaces even where the values stand between tabs.
    lines = [line.strip() for line in file.data_lines]
    delimiter = "\t" if 2 * sum(line.count("\t") == len(names) - 1 for line in lines) >= len(lines) else SPACES
    sample = [[cell.strip() for cell in row] for row, _ in split_quoted(lines, delimiter)]
    layout = Layout(delimiter, len(names), sample, first_line).with_header(names)
    return Contents(
        layout, partial(data_blocks, str(file.path), _checked(file, names), layout, file.columns, file.dropped)
    )


def _checked(file: InputFile, names: list[str]) -> Iterator[tuple[str, bool]]:
    """Yield the blocks of text, unless a later `#Fields:` line changes the columns."""
    before = 0
    for text, is_last in file.texts():
        for declared in _FIELDS.finditer(text) if "#" in text else ():
            if declared[1].split() != names:
                line = before + text.count("\n", 0, declared.start(1)) + 1
                raise InputError(f"{file.path}, line {line}: the fields change here; split the file at this line")
        before += text.count("\n")
        yield text, is_last
