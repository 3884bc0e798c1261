"""Writes the leaderboard as static pages that open from disk and fetch nothing."""

import csv
import io
import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jinja2
from markdown_it import MarkdownIt
from markupsafe import Markup

from edgemarl.errors import InputError
from edgemarl.evaluation.naming import parse_policy
from edgemarl.files import is_free, write_atomically
from edgemarl.leaderboard.charts import Axis, curve_charts, too_short_to_draw, traffic_chart
from edgemarl.leaderboard.entry import Entry, file_name
from edgemarl.leaderboard.ranking import Ranking
from edgemarl.leaderboard.task_ranking import COLUMNS
from edgemarl.resources import shipped
from edgemarl.scoring.formatting import as_text, size_text
from edgemarl.version import VERSION

_TEMPLATES = Path(__file__).parent / "templates"
_MARKER = ".edgemarl-site"
_CSV_FORMAT = 1
_TASKS_IN_A_TABLE = 5
_WEB_ADDRESS = re.compile(r"https?://[^\s/]\S*", re.IGNORECASE | re.ASCII)
_WARNINGS = re.compile(r"^## Warnings\n(.*?)(?=^## |\Z)", re.MULTILINE | re.DOTALL)


class Manual(NamedTuple):
    """The site of the manual, where the leaderboard is a part of that."""

    root: str
    """The address of its folder, with a closing slash."""
    description: Callable[[Entry], str | None]
    """Returns the address of the page that describes an entry's method, if any does."""


def write_site(ranking: Ranking, folder: Path, manual: Manual | None = None, repository: str = "") -> Path:
    """Write the site into a new folder, or over an earlier build of it, and return its front page.

    `repository` is the web address of the project's repository, if that is known.
    """
    if not is_free(folder) and not (folder / _MARKER).exists():
        raise InputError(f"{folder} exists and is neither empty nor a site that edgemarl built; choose another")
    files: dict[str, str | bytes] = {_MARKER: "", "leaderboard.csv": _csv(ranking)}
    files |= {name: (_TEMPLATES / name).read_bytes() for name in ("site.css", "site.js")}
    pictures = {name: shipped("tasks") / "pictures" / f"{name}.png" for name in ranking.tasks}
    pictures = {name: path for name, path in pictures.items() if path.is_file()}
    files |= {f"pictures/{name}.png": path.read_bytes() for name, path in pictures.items()}

    templates = _environment()
    templates.globals |= {"ranking": ranking, "pictures": pictures, "version": VERSION}
    templates.globals |= {"manual": manual, "repository": repository}
    for name, table in ranking.tasks.items():
        axis = Axis.around(end for row in table.rows for end in row.interval)
        files[f"{name}.html"] = templates.get_template("task.html").render(
            table=table,
            axis=axis,
            charts=curve_charts(table),
            traffic=traffic_chart(table),
            without_curves=too_short_to_draw(table),
            warnings=_card_warnings(name),
        )
    axis = Axis.around(
        end for one in ranking.suites.values() for each in one.with_references + one.set_apart for end in each.interval
    )
    task_axis = Axis.around(row.entry.score for table in ranking.tasks.values() for row in table.rows)
    files["index.html"] = templates.get_template("index.html").render(
        axis=axis, task_axis=task_axis, groups=_groups(ranking)
    )
    files["about.html"] = templates.get_template("about.html").render()
    for name, content in files.items():
        write_atomically(folder / name, content, overwrite=True)
    return folder / "index.html"


def _groups(ranking: Ranking) -> list[tuple[str, list[str]]]:
    """Divide the tasks among tables that fit a screen: the core suite, and then the other tasks by family."""
    core = ranking.suites["core"].suite.tasks
    groups = {"The core suite": core}
    for name, table in ranking.tasks.items():
        if name not in core:
            groups.setdefault(f"Other {table.task.family.name} tasks", []).append(name)
    return [
        (title, names[first : first + _TASKS_IN_A_TABLE])
        for title, names in groups.items()
        for first in range(0, len(names), _TASKS_IN_A_TABLE)
    ]


def _environment() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "decimals": _decimals,
        "figure": lambda value: f"{value:,.0f}" if value >= 1000 else f"{value:#.4g}",
        "file_name": file_name,
        "size": size_text,
        "posix_command": shlex.join,
    }
    templates.tests["web_address"] = lambda text: _WEB_ADDRESS.fullmatch(text) is not None
    templates.tests["built_in"] = lambda run, task: parse_policy(run.policy, task).is_built_in
    return templates


def _card_warnings(task_id: str) -> Markup:
    """Return the section "Warnings" of a built-in task's card as HTML, or nothing."""
    found = _WARNINGS.search((shipped("tasks") / f"{task_id}.md").read_text(encoding="utf-8"))
    return Markup(MarkdownIt("commonmark", {"html": False}).render(found[1]) if found else "")


def _decimals(value: float, places: int = 3) -> str:
    return f"{value:z.{places}f}".replace("-", "\N{MINUS SIGN}")


def _csv(ranking: Ranking) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["format", *COLUMNS.split()])
    for row in ranking.table():
        writer.writerow([_CSV_FORMAT, *(as_text(value) if isinstance(value, str) else value for value in row.values())])
    return text.getvalue().encode("utf-8-sig")  # Without the mark, Excel misreads accents.
